"""Servers on loopback, and loads on them, for the benchmarks. Each server ends with the stack that started it."""
import contextlib
import os
import socket
import subprocess
import time

IQN = "iqn.2026-12.test:speed"
TGT_TUNING = {"MaxRecvDataSegmentLength": 262144, "MaxXmitDataSegmentLength": 262144,
              "FirstBurstLength": 262144, "MaxBurstLength": 1048576}
WORKLOADS = {  # name: pattern, bytes, queue depth
    "4k-read-qd1": ("randread", 4096, 1),
    "4k-read-qd32": ("randread", 4096, 32),
    "4k-write-qd32": ("randwrite", 4096, 32),
    "1m-read-qd8": ("read", 1 << 20, 8),
    "1m-write-qd8": ("write", 1 << 20, 8),
}
Server = tuple[int, int, int]  # port, LUN, process ID


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def start(stack: contextlib.ExitStack, port: int, *command: object) -> int:
    process = subprocess.Popen([str(word) for word in command],
                               stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    for _ in range(100):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return process.pid
        time.sleep(0.05)
    raise SystemExit(f"{command[0]} did not start")


def start_tgt(stack: contextlib.ExitStack, image: str, lun_options: str = "",
              keys: dict[str, str] | None = None) -> Server:
    os.environ["TGT_IPC_SOCKET"] = os.path.abspath("tgt")
    port = free_port()
    pid = start(stack, port, "tgtd", "-f", "--iscsi", f"portal=127.0.0.1:{port}")
    for words in [f"target --op new -T {IQN}", f"logicalunit --op new --lun 1 -b {os.path.abspath(image)} {lun_options}",
                  "target --op bind -I 127.0.0.1", *(f"target --op update -n {k} -v {v}" for k, v in (TGT_TUNING | (keys or {})).items())]:
        subprocess.run(["tgtadm", "--tid", "1", "--mode", *words.split()], check=True)
    return port, 1, pid


def load(server: Server, workload: tuple[str, int, int], seconds: float) -> dict[str, float]:
    port, lun, pid = server
    command = ["iscsi-load", port, IQN, lun, *workload, seconds, pid]
    line = subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True, check=True).stdout
    return {key: float(value) for key, value in (pair.split("=") for pair in line.split())}
