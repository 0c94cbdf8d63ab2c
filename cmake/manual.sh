#!/bin/sh
# Usage: manual.sh PROGRAM SECTION VERSION PAGE
# Write PAGE.gz from the program's --help, that of each of its commands, and the closing sections in cmake/.
set -eu
program=$1 section=$2 version=$3 page=$4
name=$(basename "$program")
here=$(dirname "$0")
help=$("$program" --help)
commands=$(printf '%s\n' "$help" | sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\) .*/\1/p')
{
    printf '.TH %s %s "" "Kalpha %s"\n.ad l\n.nh\n' "$(echo "$name" | tr '[:lower:]' '[:upper:]')" "$section" "$version"
    printf '%s\n' "$help" | awk -v name="$name" -f "$here/manual.awk"
    [ -z "$commands" ] || echo '.SH EACH COMMAND'
    for command in $commands; do
        help=$("$program" "$command" --help)
        printf '%s\n' "$help" | awk -v command="$command" -f "$here/manual.awk"
    done
    cat "$here/$name.$section.in"
} >"$page"
gzip -9nf "$page"
