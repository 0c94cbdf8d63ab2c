#!/usr/bin/env bash
# Fuzz each parser, or those named, for SECONDS (60), as many at a time as there are cores.
# Corpora, logs and failing inputs stay in BUILD_DIR/fuzzing. To repeat a finding: BUILD_DIR/fuzz/fuzz_NAME INPUT
set -euo pipefail

if (($# == 0)) || [[ ! ${2:-60} =~ ^[1-9][0-9]*$ ]]; then
    echo "Usage: $0 BUILD_DIR [SECONDS [NAME...]]" >&2
    exit 2
fi
here=$(cd "$(dirname "$0")" && pwd)
build=$1 seconds=${2:-60} names=("${@:3}")
if ((${#names[@]} == 0)); then
    for source in "$here"/fuzz_*.c; do
        name=$(basename "$source" .c)
        names+=("${name#fuzz_}")
    done
fi
for name in "${names[@]}"; do
    if [[ ! -x $build/fuzz/fuzz_$name ]]; then
        echo "$0: there is no $build/fuzz/fuzz_$name" >&2
        exit 2
    fi
done

fuzz() {
    local name=$1 folder=$build/fuzzing/$1 max_len=4096
    # A table's first lines are read once for each delimiter; this is still enough to get past them.
    [[ $name =~ ^(table|map|line|npy)$ ]] && max_len=700
    # Enough records to learn a filter from, twice over.
    [[ $name =~ ^(ljh|record)$ ]] && max_len=12000
    mkdir -p "$folder/corpus"
    # Freed memory that ASan holds back counts toward the cap, so it is kept well under it.
    if ASAN_OPTIONS=quarantine_size_mb=64 UBSAN_OPTIONS=print_stacktrace=1 "$build/fuzz/fuzz_$name" \
        -max_total_time="$seconds" -timeout=10 -rss_limit_mb=1024 -malloc_limit_mb=256 -max_len="$max_len" \
        -dict="$here/words.dict" -artifact_prefix="$folder/" \
        "$folder/corpus" "$here/../../proto/examples/$name" >"$folder/log" 2>&1; then
        echo "$name: nothing found. $(grep '^Done' "$folder/log")"
    else
        echo "$name: FAILED; see $folder/log"
        grep -v '^#[0-9]' "$folder/log" | tail -n 40
        return 1
    fi
}

export -f fuzz
export build seconds here
# shellcheck disable=SC2016 # $1 belongs to the inner shell
printf '%s\n' "${names[@]}" | xargs -n 1 -P "$(nproc)" bash -c 'fuzz "$1"' fuzz
