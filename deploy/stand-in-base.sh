#!/bin/sh
# Make a base image with Python and pip from Debian's packages, for an engine with no registry.
#
#     sudo deploy/stand-in-base.sh gridring-stand-in:bookworm
#
# The packages are unpacked but not configured, which is much quicker and is all that Python needs.
# It holds no bytecode for the standard library.
set -eu

tag=${1:?usage: stand-in-base.sh IMAGE [MIRROR]}
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

debootstrap --download-only --variant=minbase --exclude=apt \
    --include=python3,python3-pip,libstdc++6 bookworm "$root" ${2:+"$2"}
for folder in bin sbin lib lib64; do
    mkdir -p "$root/usr/$folder"
    ln -s "usr/$folder" "$root/$folder"
done
for package in "$root"/var/cache/apt/archives/*.deb; do
    dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
done
cp "$root/usr/share/base-passwd/passwd.master" "$root/etc/passwd"
cp "$root/usr/share/base-passwd/group.master" "$root/etc/group"
if [ -f /etc/ssl/certs/ca-certificates.crt ]; then
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
fi
cd "$root"
rm -rf --one-file-system debootstrap var/cache/apt var/lib/apt usr/share/doc usr/share/info \
    usr/share/locale usr/share/man
tar -c . | docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin' - "$tag"
