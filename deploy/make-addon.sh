#!/bin/sh
# Write a Home Assistant add-on, which builds from its own folder alone.
set -eu

[ $# = 1 ] && [ "${1#-}" = "$1" ] || {
    echo "usage: make-addon.sh DIRECTORY   (then copy DIRECTORY/peakhold to /addons)" >&2
    exit 2
}
checkout=$(cd "$(dirname "$0")/.." && pwd)
addon=$1/peakhold
[ ! -e "$addon" ] || {
    echo "error: $addon exists already; remove it, or name another directory" >&2
    exit 2
}

mkdir -p "$addon/source"
tar -C "$checkout" --exclude __pycache__ -cf - \
    pyproject.toml constraints.txt README.md adapters controller | tar -C "$addon/source" -xf -
cp "$checkout/deploy/addon/Dockerfile" "$checkout/deploy/addon/start.py" "$addon/"
cp "$checkout/deploy/home-assistant/peakhold.yaml" "$addon/blueprint.yaml"

# Home Assistant offers an update only for a new version, so the sources' checksum is part of it.
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$checkout/pyproject.toml")
sum=$(cd "$addon" && find . -type f | LC_ALL=C sort | xargs cat | cksum | cut -d ' ' -f 1)
sed "s/^version: .*/version: \"$version-$sum\"/" "$checkout/deploy/addon/config.yaml" \
    >"$addon/config.yaml"
echo "Wrote $addon. Copy it to /addons, and check for updates in the add-on store."
