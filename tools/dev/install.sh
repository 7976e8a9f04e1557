# shellcheck shell=bash
# Installs what is missing, and builds. Sourced by scripts that run at the top of the tree.
# Everything here writes to standard error, so that a caller's own output stays clean.

readonly RUST_MINOR_LEAST=85
readonly NODE_VERSION=20.19.5

say() {
    echo "$*" >&2
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        say "This needs root, and there is no sudo: $*"
        return 1
    fi
}

has_apt() {
    command -v apt-get >/dev/null && command -v dpkg-query >/dev/null
}

# Debian starts a service as it installs it and at every boot. Ours run only inside tests, so a
# policy refuses the start, and the services that came with these packages are then disabled.
apt_install() {
    # shellcheck disable=SC2016
    as_root bash -euc '
        policy=/usr/sbin/policy-rc.d
        services() { ls /lib/systemd/system 2>/dev/null | grep "^[^@]*\.service$" || true; }
        if [[ -e $policy ]]; then
            mv "$policy" "$policy.kept"
            trap "mv $policy.kept $policy" EXIT
        else
            trap "rm $policy" EXIT
        fi
        printf "#!/bin/sh\nexit 101\n" >"$policy"
        chmod 755 "$policy"
        before=$(services)
        export DEBIAN_FRONTEND=noninteractive
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@"
        for service in $(services | grep -vxF "$before"); do
            systemctl --quiet disable "$service" 2>/dev/null || true
        done
    ' apt_install "$@" >&2
}

need_packages() {
    local name missing=()
    has_apt || return 0
    for name in "$@"; do
        if ! dpkg-query -Wf '${db:Status-Status}\n' "$name" 2>/dev/null | grep -qx installed; then
            missing+=("$name")
        fi
    done
    if ((${#missing[@]} > 0)); then
        say "Installing ${missing[*]}"
        apt_install "${missing[@]}"
    fi
}

listed_packages() {
    local list
    for list in "$@"; do
        grep -v '^#' "tools/dev/packages/$list.txt"
    done
}

# Takes the names of lists in tools/dev/packages/.
need_lists() {
    local packages
    mapfile -t packages < <(listed_packages "$@")
    need_packages "${packages[@]}"
}

need_command() {
    command -v "$1" >/dev/null || need_packages "${@:2}"
}

# Debian 12 has Node 18, and the Azure SDK needs 20, which the npm registry has as a package.
need_node() {
    local folder=$PWD/build/node
    need_command npm npm
    if (($(node -p 'parseInt(process.versions.node)') < 20)); then
        if [[ $("$folder/node_modules/.bin/node" -v 2>/dev/null) != "v$NODE_VERSION" ]]; then
            npm install --silent --no-save --prefix "$folder" "node@$NODE_VERSION" >&2
        fi
        PATH=$folder/node_modules/.bin:$PATH
    fi
}

# Prints the first argument on Debian 12, whose own Rust is too old, and otherwise the second.
rust_packages() {
    if grep -qx VERSION_CODENAME=bookworm /etc/os-release; then echo "$1"; else echo "$2"; fi
}

need_rust() {
    local minor packages
    need_lists cluster
    minor=$(cargo --version 2>/dev/null | cut -d. -f2) || true
    if ((${minor:-0} < RUST_MINOR_LEAST)); then
        read -ra packages <<<"$(rust_packages 'cargo-web rustc-web' 'cargo rustc')"
        need_packages "${packages[@]}"
    fi
    # All build folders share the engine's.
    export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/build/cargo}
}

# Installs the locked npm packages of a folder.
need_modules() {
    need_node
    if [[ ! $1/node_modules/.package-lock.json -nt $1/package-lock.json ]]; then
        (cd "$1" && npm ci --no-audit --no-fund --loglevel=error >&2)
    fi
}

# Takes a build folder and meson's options. It says nothing unless it fails.
configure() {
    local output again=()
    [[ $(cat "$1/options" 2>/dev/null) == "$*" && -f $1/build.ninja ]] && return
    [[ -f $1/build.ninja ]] && again=(--reconfigure)
    if ! output=$(meson setup "${again[@]}" "$@" 2>&1); then
        tail -n 15 <<<"$output" >&2
        if ! has_apt; then
            say "There is no apt here. Install your system's equivalents of these Debian packages:"
            listed_packages build | xargs >&2
        fi
        return 1
    fi
    echo "$*" >"$1/options"
}

# Builds the given targets of the optimised build, whose program is build/nixie. It has the Raft
# engine if $NIXIE_CLUSTER is true, or ever was.
build_release() {
    local engine=disabled
    need_lists build
    if [[ ${NIXIE_CLUSTER:-} == true ]] || grep -qs cluster=enabled build/options; then
        need_rust
        engine=enabled
    fi
    configure build -Dbuildtype=release -Db_lto=true -Dtests=false -Dcluster=$engine \
        -Dbenchmarks="${NIXIE_BENCHMARKS:-false}"
    ninja -C build "$@" >&2
}
