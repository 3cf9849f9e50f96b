#!/bin/sh
# Install or upgrade Peakhold as a systemd service. Configuration and state are kept.
set -eu

usage="usage: install.sh [--root DIRECTORY] [--extras LIST] [--package WHEEL] [--python PROGRAM]
  --root     put every file under DIRECTORY, and leave users and services alone
  --extras   optional parts to install, such as powerwall,sunspec
  --package  install this wheel instead of the checkout
  --python   Python 3.11 or later, outside any home directory"

fail() {
    echo "error: $1" >&2
    exit "${2:-1}"
}

checkout=$(cd "$(dirname "$0")/.." && pwd)
root='' extras='' package=$checkout python=/usr/bin/python3
while [ $# -gt 0 ]; do
    case $1 in -h | --help) echo "$usage" && exit 0 ;; esac
    [ $# -ge 2 ] && [ -n "$2" ] || fail "$usage" 2
    case $1 in
    --root) mkdir -p "$2" && root=$(cd "$2" && pwd) || exit 2 ;;
    --extras) extras=$2 ;;
    --package) package=$2 ;;
    --python) python=$2 ;;
    *) fail "$usage" 2 ;;
    esac
    shift 2
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "run this as root, or give --root"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "$python is not Python 3.11 or later"

umask 022
opt=$root/opt/peakhold etc=$root/etc/peakhold state=$root/var/lib/peakhold
cache=$root/var/cache/peakhold
mkdir -p "$opt" "$etc" "$root/var/lib" "$root/var/cache" "$root/usr/local/bin" "$root/etc/systemd/system"
[ -n "$extras" ] || [ ! -f "$opt/current/extras" ] || extras=$(cat "$opt/current/extras")

# The new release is built beside the old, which goes on running if anything fails.
release=$(mktemp -d "$opt/release-XXXXXX")
trap 'rm -rf "$release"' EXIT
trap 'exit 1' INT TERM HUP
chmod 755 "$release"
"$python" -m venv "$release"
"$release/bin/python" -m pip install --quiet --disable-pip-version-check \
    --constraint "$checkout/constraints.txt" "$package${extras:+[$extras]}"
echo "$extras" >"$release/extras"
"$release/bin/peakhold" --version

[ -d "$etc/credentials" ] || mkdir -m 700 "$etc/credentials"
[ -d "$state" ] || mkdir -m 750 "$state"
[ -d "$cache" ] || mkdir -m 700 "$cache"
# So that the default storage.directory is the service's own, for commands run by hand too.
[ -e "$etc/state" ] || [ -L "$etc/state" ] || ln -s ../../var/lib/peakhold "$etc/state"
if [ ! -e "$etc/config.toml" ]; then
    # The example's tariff is invented, so it must not run a battery.
    sed 's/^dry_run = false/dry_run = true /' "$checkout/config.example.toml" |
        install -m 640 /dev/stdin "$etc/config.toml"
fi
install -D -m 644 "$checkout/deploy/peakhold.sysusers" "$root/etc/sysusers.d/peakhold.conf"

as_service=''
if [ -z "$root" ]; then
    systemd-sysusers peakhold.conf
    chown peakhold:peakhold "$state" "$cache"
    chgrp peakhold "$etc/config.toml"
    as_service='setpriv --reuid peakhold --regid peakhold --clear-groups'
fi

echo "Compiling the planner, which can take some minutes on a small computer."
NUMBA_CACHE_DIR=$cache OPENBLAS_NUM_THREADS=1 nice $as_service "$release/bin/python" -I -c \
    'from controller.daemon.jobs.compiling import rehearse; rehearse()' ||
    fail "the planner could not be compiled, so this release is not installed"

previous=$(readlink "$opt/current" || true)
ln -sfn "$(basename "$release")" "$opt/next"
trap - EXIT
mv -T "$opt/next" "$opt/current"
ln -sfn ../../../opt/peakhold/current/bin/peakhold "$root/usr/local/bin/peakhold"
install -m 644 "$checkout/deploy/peakhold.service" "$root/etc/systemd/system/"

if [ -z "$root" ]; then
    systemctl daemon-reload
    systemctl try-restart peakhold.service
fi

# Compiled code is filed by its release's path, so the running one reads none of the older.
find "$cache" -mindepth 1 -maxdepth 1 ! -newer "$release/extras" -exec rm -rf {} +
for old in "$opt"/release-*; do
    [ "$old" = "$release" ] || [ "$old" = "$opt/$previous" ] || rm -rf "$old"
done

if [ -n "$previous" ]; then
    echo "Upgraded. The release before this one is kept in $opt/$previous."
else
    echo "Installed. Edit $etc/config.toml, then: systemctl enable --now peakhold"
    echo "It commands the battery only while control.dry_run is false."
fi
