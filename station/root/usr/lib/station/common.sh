# shellcheck shell=dash disable=SC2034
# What the medium's scripts share. BusyBox's shell prefers its own commands to those in PATH, so
# Debian's modprobe and blkid are called by their full names.
here=/usr/lib/station
state=/run/station
folder=/media/FFU
serial=/dev/ttyS0

has_serial_port() { [ "$(cat /sys/class/tty/ttyS0/type 2>/dev/null || echo 0)" != 0 ]; }

say() {
  echo "$*"
  if has_serial_port; then echo "$*" >$serial; fi
}

# wait_for SECONDS COMMAND... fails if the command has not succeeded by then.
wait_for() {
  local left="$1"
  shift
  until "$@"; do
    [ $((left -= 1)) -ge 0 ] || return 1
    sleep 1
  done
}

# tag NAME DEVICE prints what the volume itself says, such as its LABEL.
tag() { /sbin/blkid -p -o value -s "$1" "$2"; }
