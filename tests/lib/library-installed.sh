# shellcheck shell=bash
# For scenarios that have installed librpswap, and hidden the checkout.

# library_is_whole PREFIX
library_is_whole() {
    local flags calls call library
    library=$(pkg-config --variable libdir rpswap)/librpswap.so.0
    [[ $library == "$1"/lib/* ]] || fail "pkg-config finds $library"
    objdump --private-headers "$library" | grep -E 'SONAME +librpswap\.so\.0$'

    calls=$(grep -oP '^(int |const char \*)\Krpswap_\w+' "$1/include/rpswap.h" | sort)
    nm --dynamic --defined-only "$library" | awk '$2 != "A" { sub(/@.*/, "", $3); print $3 }' |
        sort | diff - <(echo "$calls")
    ! nm --dynamic --undefined-only "$library" |
        grep -E ' _*(v?[fd]?printf|f?puts|perror|std(out|err)|exit|abort|assert|sig(action|nal))' ||
        fail "the library can print, exit or install a signal handler"
    for call in $calls; do
        man --where 3 "$call"
    done

    read -ra flags < <(pkg-config --cflags --libs rpswap)
    cc -std=c99 -Wall -Wextra -pedantic -Werror -o example \
        "$1/share/doc/librpswap-dev/examples/main.c" "${flags[@]}"
    # shellcheck disable=SC2016 # nbdkit sets it
    nbdkit --unix - memory 128M --run './example "$uri"'
    printf '%s\n' '#include <rpswap.h>' 'int main() { return rpswap_unmap(nullptr) == 0; }' >user.cc
    c++ -std=c++11 -Wall -Wextra -pedantic -Werror -o user user.cc "${flags[@]}"
    ./user
}
