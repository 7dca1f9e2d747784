#!/bin/bash
# A newcomer's first minutes: ./bootstrap run, in sources that were never built.
# shellcheck source=../support/tap.sh
. "$(dirname "$0")/../support/tap.sh"

mkdir sources
tar -C "$PLATTER_SOURCE" --exclude={./.git,./build,./build-aux,./autom4te.cache} \
	--exclude={./configure,./config.status,./config.h,./Makefile,./Makefile.in,'*.[oa]'} \
	--exclude=./platterd -c . | tar -C sources -x
chmod -R u+w sources

announced() { daemon_ended || grep -q -- --login platterd.log; }

# bootstrap_run ARGUMENT...: sets $served to the first URL that it prints.
bootstrap_run() {
	local minutes
	: >platterd.log
	CFLAGS=-O0 sources/bootstrap run --listen 127.0.0.1:0 --state-dir state "$@" &>platterd.log &
	daemon_pid=$!
	for ((minutes = 0; minutes < 10; minutes++)); do
		retry announced && break
	done
	served=$(grep -m 1 -o 'iscsi://.*' platterd.log) || bail_out "no URL was printed"
}

demo_disk_is_sparse_and_writable() {
	qemu-io -f raw -c 'write -P 7 1M 64k' -c 'read -P 7 1M 64k' "$served"
	[[ $(stat -c %s sources/build/demo.img) == 1073741824 ]]
	(($(du -k sources/build/demo.img | cut -f 1) < 10240))
}

bootstrap_run
check "with no image it serves a sparse demo disk" demo_disk_is_sparse_and_writable
check "it prints the iscsiadm lines" grep 'iscsiadm -m discovery' platterd.log
daemon_stop

bootstrap_run --read-only
check "the demo disk keeps its data" qemu-io -r -f raw -c 'read -P 7 1M 64k' "$served"
check "a second run compiles nothing" fails_with '^0$' grep -c ' CC ' platterd.log
daemon_stop

head -c 1M /dev/urandom >'my disk.img'
bootstrap_run --name "$target" 'my disk.img'
check "options reach platterd" grep "/$target/0" platterd.log
check "an image is found from the caller's folder" \
	qemu-img compare -f raw -F raw 'my disk.img' "$served"
daemon_stop

check "a missing image is named" fails_with 'absent.img does not exist' \
	timeout 60 sources/bootstrap run --listen 127.0.0.1:0 --state-dir state absent.img
check "an unknown command gets the usage" fails_with '^Usage:' sources/bootstrap serve
check "coverage names an option that it does not take" fails_with 'unknown option --all' \
	timeout 60 sources/bootstrap coverage --all
