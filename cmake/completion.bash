# shellcheck shell=bash
# Bash completion for kalpha and kalphad. It asks the program for its --help, so it is never out of date.
_kalpha() {
    local program=${1/#\~/$HOME} word=$2 previous=$3 command=() help words=
    COMPREPLY=()
    [[ $program == *kalpha ]] && ((COMP_CWORD > 1)) && command=("${COMP_WORDS[1]}")
    help=$("$program" "${command[@]}" --help 2>/dev/null) || return 0

    if [[ $previous == --method ]]; then
        words="mle iterative neyman pearson mighell gauss-mle"
    elif [[ $previous == --* && $help == *"  $previous "[A-Z]* ]]; then
        return 0 # a value, which may be a file
    elif [[ $word == -* || $program == *kalphad ]]; then
        words=$(sed -n 's/^  \(--[a-z-]*\).*/\1/p' <<<"$help")
    else
        words=$(sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\) .*/\1/p' <<<"$help")
    fi
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}
complete -o default -F _kalpha kalpha kalphad
