#!/usr/bin/env bash
# Fetches the distribution's kernel, without installing it, and leaves `vmlinuz` and `initramfs` in
# the directory $1. The initramfs runs the script $2.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

for tool in qemu-system-x86_64 busybox cpio depmod apt-get; do
    command -v "$tool" >/dev/null || { echo "$tool is not installed" >&2; exit 1; }
done
work=$(mktemp -d "$1/work.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

# Debian's kernel is one package, and Ubuntu keeps its modules in two more.
packages=$(apt-cache depends linux-image-amd64 linux-image-generic 2>/dev/null |
    awk '/Depends: linux-(image|modules)(-extra)?-[0-9]/ { print $2 }' | sort -u) || true
[[ $packages ]] || { echo "apt knows no kernel package; try apt-get update" >&2; exit 1; }
mapfile -t packages <<<"$packages"
mapfile -t -O "${#packages[@]}" packages < <(apt-cache depends "${packages[@]}" |
    awk '/Depends: linux-(modules|binary)-[0-9]/ { print $2 }' | sort -u)
apt-get download -qq -o APT::Sandbox::User=root "${packages[@]}" wireless-regdb
for package in ./*.deb; do
    dpkg-deb --extract "$package" root
done
[[ -d root/usr/lib/modules ]] && cp -al root/usr/lib root/

mkdir -p ram/{bin,dev,host,lib/firmware,modules}
version=$(basename root/lib/modules/*)
depmod --basedir root "$version"
order=100
# The guest loads no module on demand, so this also lists what the kernel would ask for by itself.
wpa2=(crypto-ccm crypto-cmac crypto-ctr)
nat=(crypto-crc32c nft_chain_nat nft_ct nft_masq)
encryption=(nft_fwd_netdev wireguard)
benchmark=(batman-adv bridge nft_meta_bridge nft_numgen)
# Since Linux 6.2 this is a part of nf_tables.
[[ $(find root -name 'nft_objref.ko*') ]] && benchmark+=(nft_objref)
modprobe --dirname root --set-version "$version" --config /dev/null --show-depends --all \
    virtio_pci 9pnet_virtio 9p overlay tun veth mac80211_hwsim "${wpa2[@]}" "${nat[@]}" "${encryption[@]}" "${benchmark[@]}" |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    case $module in
    *.xz) xz --decompress --stdout ;;
    *.zst) zstd --decompress --stdout ;;
    *) cat ;;
    esac <"$module" >"ram/modules/$((order++))-$(basename "${module%.ko*}").ko"
done
for file in regulatory.db regulatory.db.p7s; do
    cp "$(find root -type f \( -name "$file" -o -name "$file-upstream" \) | head -n 1)" "ram/lib/firmware/$file"
done

busybox=$(command -v busybox)
cp "$busybox" ram/bin/busybox
{ ldd "$busybox" 2>/dev/null || true; } | { grep -o '/[^ ]*' || true; } | xargs -r -I {} cp --parents {} ram
printf '%s' "$2" >ram/init
chmod +x ram/init
(cd ram && find . | cpio --quiet --create --format newc) >initramfs
mv root/boot/vmlinuz-* "$1/vmlinuz"
mv initramfs "$1/initramfs"
