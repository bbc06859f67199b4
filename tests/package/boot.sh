#!/bin/sh
# Boots a throwaway copy of the system in $1, under the host name $2, in the present network. The
# shell line $4 is the first process of its own namespaces. The file $3 appears in it as /home/pi/manetd.deb.
set -eu
work=$(mktemp -d)
cd "$work"
mkdir cgroup upper scratch root
mount -t cgroup2 cgroup2 cgroup
mkdir "cgroup/$2"
echo 0 >"cgroup/$2/cgroup.procs"
mount -t overlay -o "lowerdir=$1,upperdir=upper,workdir=scratch" overlay root
cp "$3" root/home/pi/manetd.deb
echo "$2" >root/etc/hostname
hostname "$2"
printf '127.0.0.1 localhost\n127.0.1.1 %s\n' "$2" >root/etc/hosts
# The system has the resolver of the machine that made it.
: >root/etc/resolv.conf
mount -t proc proc root/proc
# NetworkManager waits for udev unless this is read-only.
mount -t sysfs -o ro sysfs root/sys
mount --bind /dev root/dev
mount -t tmpfs shm root/dev/shm
chmod 666 root/dev/net/tun
cd root
pivot_root . mnt
exec env -i container=test PATH=/usr/bin:/usr/sbin /usr/bin/unshare --cgroup /bin/sh -c "umount --lazy /mnt && $4"
