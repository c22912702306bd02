# shellcheck shell=bash
# Completion for rpclient, rpsrvd, rptrader, rpgovernor and rpctl. It reads their --help, so it
# lists no option or command itself.

# _rpswap_offer WORD COMPGEN_OPTION...
_rpswap_offer() {
    mapfile -t COMPREPLY < <(compgen "${@:2}" -- "$1")
}

_rpswap_commands() {
    sed -n '/^Commands:/,/^$/s/^  \([a-z][a-z-]*\) .*/\1/p' <<<"$1"
}

# A flag that is on by default is of use only as --no-FLAG.
_rpswap_options() {
    grep -oE -- '--[a-z][a-z-]*' <<<"$1 --help" | sort -u
    _rpswap_entries "$1" | sed -n 's/^--\([a-z-]*\) .*(default: yes)$/--no-\1/p'
}

# Each option's help on one line.
_rpswap_entries() {
    awk '/^  --/ { printf "\n"; $1 = $1; printf "%s", $0 }
        /^   / { $1 = $1; printf " %s", $0 } END { print "" }' <<<"$1"
}

# _rpswap_value HELP OPTION WORD: fails if OPTION takes no value.
_rpswap_value() {
    local entry placeholder
    entry=$(_rpswap_entries "$1" | awk -v option="$2" '$1 == option')
    read -r _ placeholder _ <<<"$entry"
    [[ $1 != *"[$2 PATH]"* ]] || placeholder=PATH
    case $placeholder in
    PATH) _rpswap_files "$3" ;;
    ADDR*) _rpswap_offer "$3" -A hostname ;;
    WORD)
        entry=${entry#*[} entry=${entry%%]*}
        _rpswap_offer "$3" -W "${entry//,/}"
        ;;
    *) [[ $placeholder =~ ^[[:upper:]]{2,}$ ]] ;;
    esac
}

_rpswap_files() {
    compopt -o filenames 2>/dev/null
    _rpswap_offer "$1" -f
}

_rpswap() {
    local program=${1/#\~/$HOME} word=$2 previous=$3 help commands typed
    COMPREPLY=()
    # Bash splits --mode=remote into three words.
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    help=$("$program" --help 2>/dev/null) || return
    commands=$(_rpswap_commands "$help")

    for typed in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        if [[ $commands ]] && grep -qxF -- "$typed" <<<"$commands"; then
            help=$("$program" "$typed" --help 2>/dev/null) commands=
        fi
    done

    if [[ $previous == --* ]] && _rpswap_value "$help" "$previous" "$word"; then
        return
    elif [[ $word != -* && $commands ]]; then
        _rpswap_offer "$word" -W "$commands"
    elif [[ $word != -* && ${help%%$'\n'*} =~ \ "$previous"\ ([a-z]+\|[a-z|]+) ]]; then
        _rpswap_offer "$word" -W "${BASH_REMATCH[1]//|/ }"
    elif [[ $word != -* && ${help%%$'\n'*} == *FILE* ]]; then
        _rpswap_files "$word"
    else
        _rpswap_offer "$word" -W "$(_rpswap_options "$help") --version"
    fi
}

complete -F _rpswap rpclient rpsrvd rptrader rpgovernor rpctl
