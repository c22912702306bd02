# shellcheck shell=bash
# Checks that the manual names nothing that is missing. cmark-gfm, GitHub's own parser, says what
# is a link, a heading or code. Each dead_* function prints one line for each fault.

html_of() {
    cmark-gfm --extension table "$1"
}

# anchors_of PAGE: the names that GitHub gives to its headings. A repeat gets a number.
anchors_of() {
    html_of "$1" | sed -En '/^<h[1-6]>/ { s/<[^>]*>|&[a-z]+;//g; s/[^[:alnum:] _-]//g; s/ /-/g; p }' |
        awk '{ name = tolower($0); print name (seen[name]++ ? "-" seen[name] - 1 : "") }'
}

# dead_links ROOT PAGE: a link may not leave ROOT. Those to other sites are not followed.
# The caller's `anchors` keeps those of each page, since starting processes is what takes the time.
dead_links() {
    local i root folder=$1/$2 links files=() targets
    folder=${folder%/*}
    mapfile -t links < <(html_of "$1/$2" |
        { grep -oP '<(a href|img src)="\K(?!https?://)[^"]*' || true; } | sort -u)
    for i in "${links[@]%%#*}"; do
        files+=("$folder/${i:-${2##*/}}")
    done
    { read -r root && mapfile -t targets; } < <(realpath -m "$1" "${files[@]}")
    for i in "${!links[@]}"; do
        if [[ ! -e ${targets[i]} || ${targets[i]} != "$root"/* ]]; then
            echo "$2: no such file: ${links[i]}"
        elif [[ ${links[i]} == *#* ]]; then
            : "${anchors[${targets[i]}]:=$(anchors_of "${targets[i]}")}"
            [[ $'\n'${anchors[${targets[i]}]}$'\n' == *$'\n'"${links[i]#*#}"$'\n'* ]] ||
                echo "$2: no such heading: ${links[i]}"
        fi
    done
}

# code_words PAGE: the words of its code spans and blocks, with the placeholder NAME as a wildcard.
code_words() {
    html_of "$1" | tr '\n' ' ' | { grep -oP '<code[^>]*>\K.*?(?=</code>)' || true; } |
        sed -E 's/&[a-z]+;/ /g; s/NAME/*/g' | tr -s " '(),;" '\n' | sort -u
}

# dead_sources ROOT PAGE TREE: a source path starts in a folder of TREE, or ends as a folder or a
# source file does. It is given from the top of TREE.
dead_sources() {
    local word
    code_words "$1/$2" | while read -r word; do
        [[ $word == [[:alnum:].]* && $word != @(.|build)/* ]] || continue
        [[ $word == *@(/|.c|.h|.sh|.mk) || ($word == */* && -d $3/${word%%/*}) ]] || continue
        [[ -e $3/$word ]] || (cd "$3" && compgen -G "${word%/}" >/dev/null) ||
            echo "$2: no such source: $word"
    done
}

# dead_references ROOT MAN_FOLDER: the pages that the man pages name.
dead_references() {
    local page name
    find "$2" -type f -name 'rp*' | while read -r page; do
        zcat --force "$page" | { grep -oP '[\w-]+\.md\b|^\.BR \Krp\S+ \(\d\)' || true; } |
            sed -E 's/ \((.)\)/.\1/' | while read -r name; do
            [[ -e $1/docs/$name || -e $2/$name || -e $2/man${name##*.}/$name ||
                -e $2/man${name##*.}/$name.gz ]] ||
                echo "${page##*/}: no such page: $name"
        done
    done
}

# manual_faults ROOT MAN_FOLDER TREE: ROOT holds README.md and docs/.
manual_faults() {
    local page
    local -A anchors=()
    for page in "$1"/README.md "$1"/docs/*.md; do
        page=${page#"$1"/}
        dead_links "$1" "$page"
        dead_sources "$1" "$page" "$3"
        [[ $page == README.md ]] || grep -qF "]($page)" "$1/README.md" ||
            echo "$page: the README does not list it"
    done
    dead_references "$1" "$2"
}

# manual_is_whole ROOT MAN_FOLDER TREE
manual_is_whole() {
    manual_faults "$@" >faults.out
    [[ ! -s faults.out ]] || fail "in $1: $(<faults.out)"
}

# installed_manual_is_whole DESTDIR PREFIX: also finds the files that man pages name in full.
installed_manual_is_whole() {
    local paths path
    manual_is_whole "$1$2/share/doc/rpswap" "$1$2/share/man" "${TESTS%/*}"
    paths=$(zcat --force "$1$2"/share/man/man?/rp{swap,client,srvd,trader,ctl}.* |
        grep -oP '\S*/doc/rpswap\S*' | sort -u)
    for path in $paths; do
        [[ -e $1$path ]] || fail "a man page names $path, which is not installed"
    done
}
