# shellcheck shell=bash
# The steps of tools/test that run tests.
#
# The real program is tested on both event loops and with 1 and 4 shards, without running any suite
# four times: tests/conftest.py deals the four pairs out among its tests, and the JavaScript suite
# takes another pair in each step.

# Takes a name and meson's options, builds everything in build/NAME, and points $NIXIE_BIN there.
build_for_tests() {
    need_lists build test
    configure "build/$1" -Dtests=true -Dwerror=true "${@:2}"
    ninja --quiet -C "build/$1"
    export NIXIE_BIN=$PWD/build/$1/nixie
}

build_plain() {
    build_for_tests plain -Ddebug=false -Doptimization=2 -Dcluster="${1:-disabled}"
}

build_sanitized() {
    need_rust
    build_for_tests "$1" -Db_sanitize="$2" -Doptimization=1 -Ddebug=false -Db_lundef=false \
        -Dcluster=enabled \
        -Dc_args='-g1 -fno-sanitize-recover=all'
    export NIXIE_TEST_SANITIZER=$1
}

run_criterion() {
    meson test -C "build/$1" --no-rebuild --print-errorlogs "${@:2}"
}

# Debian's Python is the one that has Qpid Proton.
run_pytest() {
    /usr/bin/python3 -m pytest -q --numprocesses 3 --timeout 600 "$@"
}

run_javascript() {
    need_modules tests/sdk/javascript
    NIXIE_TEST_IO=$1 NIXIE_TEST_SHARDS=$2 npm test --silent --prefix tests/sdk/javascript
}

step_unit() {
    build_plain
    run_criterion plain
}

step_program() {
    build_plain
    run_pytest -m 'not slow'
}

step_javascript() {
    build_plain
    run_javascript auto 4
}

# The simulator over the real engine, and real clusters. Other steps skip these for lack of Rust.
step_cluster() {
    need_rust
    build_plain enabled
    run_criterion plain --suite cluster
    run_pytest -m 'not slow' tests/cluster
}

# The pytest tests marked `slow`: the other SDKs, the browser, packaging.
step_slow() {
    need_rust
    build_plain enabled
    need_lists slow deb
    need_java
    need_go
    need_modules tests/sdk/javascript
    run_pytest -m slow
}

readonly RELEASE_COMMIT=10a643d

# Holds this build against the last release itself, which it builds from the history.
step_release() {
    local folder=$PWD/build/release-$RELEASE_COMMIT
    if [[ $(git rev-parse --is-shallow-repository) == true ]]; then
        say "Skipped: a shallow clone does not have the release. Run 'git fetch --unshallow'."
        return
    fi
    build_plain
    if [[ ! -f $folder/meson.build ]]; then
        mkdir -p "$folder"
        git archive "$RELEASE_COMMIT" | tar --extract --directory "$folder"
    fi
    (cd "$folder" && configure build -Dbuildtype=plain && ninja --quiet -C build nixie)
    NIXIE_RELEASE=$folder run_pytest tests/release
}

step_asan() {
    build_sanitized asan address,undefined
    export UBSAN_OPTIONS=print_stacktrace=1
    run_criterion asan --timeout-multiplier 4
    run_pytest -m 'not slow and not unsanitized'
    run_javascript epoll 1
}

step_tsan() {
    build_sanitized tsan thread
    export TSAN_OPTIONS="halt_on_error=1 suppressions=$PWD/tests/tsan-suppressions.txt"
    run_criterion tsan --suite threads --timeout-multiplier 4
    NIXIE_TEST_SHARDS=4 run_pytest -m threads
}

step_fuzz() {
    need_lists build test slow
    tests/fuzz/run 10 1
}

# The quick steps in a fresh Debian 13, whose libraries are newer. It takes a quarter of an hour.
step_debian13() {
    local root=$PWD/build/debian13
    need_packages debootstrap debian-archive-keyring
    if [[ ! -f $root/.complete ]]; then
        as_root rm -rf "$root"
        as_root debootstrap --variant=minbase --include=ca-certificates trixie "$root" >&2
        as_root touch "$root/.complete"
    fi
    as_root mkdir -p "$root/nixie"
    sources | tar --create --files-from - | as_root tar --extract --directory "$root/nixie"
    # The mounts end with the namespace, whatever becomes of the tests.
    # shellcheck disable=SC2016
    as_root unshare --mount bash -euc '
        cp /etc/resolv.conf /etc/hosts "$1/etc/"
        for folder in dev proc sys; do mount --rbind "/$folder" "$1/$folder"; done
        PATH=/usr/sbin:/usr/bin chroot "$1" /nixie/tools/test unit program
    ' debian13 "$root"
}
