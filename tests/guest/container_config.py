"""Usage: container_config.py LIMIT COMMAND...; prints an OCI runtime's config.json."""
import json
import os
import sys

device = os.stat("/dev/userfaultfd").st_rdev
userfaultfd = {"type": "c", "major": os.major(device), "minor": os.minor(device)}
capabilities = ["CAP_SYS_PTRACE"]
# Of what mpager would use, Docker's default profile refuses these.
refused = ["userfaultfd", "io_uring_setup", "mbind", "unshare", "setns"]

config = {
    "ociVersion": "1.0.0",
    "root": {"path": "root"},
    "process": {
        "args": sys.argv[2:],
        "cwd": "/",
        "env": ["PATH=/usr/local/bin:/usr/bin"],
        "user": {"uid": 0, "gid": 0},
        "capabilities": dict.fromkeys(["bounding", "effective", "permitted"], capabilities),
    },
    "mounts": [
        {"destination": "/proc", "type": "proc", "source": "proc"},
        {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
        {"destination": "/tmp", "type": "tmpfs", "source": "tmpfs"},
        {"destination": "/sys", "type": "sysfs", "source": "sysfs", "options": ["ro"]},
        {"destination": "/sys/fs/cgroup", "type": "cgroup", "source": "cgroup", "options": ["ro"]},
        {"destination": "/usr", "source": "/usr", "options": ["rbind", "ro"]},
        {"destination": "/var/tmp", "source": "scratch", "options": ["bind"]},
    ],
    "linux": {
        "namespaces": [{"type": kind} for kind in ["pid", "mount", "network", "ipc", "cgroup"]],
        "cgroupsPath": "/limited/job",
        "devices": [{"path": "/dev/userfaultfd", "fileMode": 0o600, **userfaultfd}],
        "resources": {
            "memory": {"limit": int(sys.argv[1])},
            "devices": [{"allow": True, "access": "rw", **userfaultfd}],
        },
        "seccomp": {
            "defaultAction": "SCMP_ACT_ALLOW",
            "syscalls": [{"names": refused, "action": "SCMP_ACT_ERRNO"}],
        },
    },
}
print(json.dumps(config))
