#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It runs the host's job on a read-only view of the host's files. The
# second, third and fourth serial ports carry the job's output, its errors and its exit status.
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*; do
    case $module in
    *hwsim*) insmod "$module" radios=0 ;;
    *) insmod "$module" ;;
    esac
done
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=262144 host /host
mount -t proc proc /host/proc
mount -t sysfs sys /host/sys
mount -t debugfs debug /host/sys/kernel/debug
mount -t devtmpfs dev /host/dev
mkdir -p /dev/shm
mount -t tmpfs shm /host/dev/shm
mount -t tmpfs run /host/run

job=$(sed 's/.* job=\([^ ]*\).*/\1/' /host/proc/cmdline | base64 -d)
for port in 1 2 3; do
    stty -F "/dev/ttyS$port" raw
done
chroot /host /bin/sh -c "$job" </dev/null >/dev/ttyS1 2>/dev/ttyS2
echo $? >/dev/ttyS3
reboot -f
