"""A real S3 server on loopback: SeaweedFS, with one bucket and made-up keys."""

import json
import os
import shutil
import socket
from contextlib import ExitStack, suppress
from pathlib import Path

from pyarrow import fs

from load_tests.rig.processes import Process, eventually

PROGRAM = shutil.which("weed")
BUCKET = "tec-test"
ACCESS_KEY, SECRET_KEY, REGION = "made-up-key", "made-up-s3cret-key", "us-east-1"


def variables(port: int) -> dict[str, str]:
    """Return the variables that send an S3 client to this loopback port, and nowhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_REGION": REGION,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_ACCESS_KEY_ID": ACCESS_KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


def reserve_port() -> socket.socket:
    """Return a socket that keeps a loopback port from being handed out. A server can bind it."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class ObjectStore(Process):
    """SeaweedFS, with its data in `folder`. After `kill`, `start` brings back the same objects.

    Clients find it through `variables(store.port)`.
    """

    def __init__(self, folder: Path, port: int = 0) -> None:
        self._held = ExitStack()

        def new_port() -> int:
            return int(self._held.enter_context(reserve_port()).getsockname()[1])

        keys = [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]
        user = {"name": "tec", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        port = port or new_port()
        flags = {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.raftHashicorp": "true",  # It elects itself sooner.
            "master.electionTimeout": "500ms",
            "master.volumeSizeLimitMB": 256,
            "volume.max": 100,
            "volume.minFreeSpace": 0,
            "filer.localSocket": folder / "filer.sock",
            "s3": "true",
            "s3.config": folder / "s3.json",
            "s3.ip.bind": "127.0.0.1",
            "s3.localSocket": folder / "s3.sock",
            "s3.port": port,
            "s3.port.iceberg": 0,
            **{f"{part}.port": new_port() for part in ("master", "volume", "filer")},
            **{f"{part}.port.grpc": new_port() for part in ("master", "volume", "filer", "s3")},
        }
        command = [PROGRAM, "-logtostderr", "server", *(f"-{k}={v}" for k, v in flags.items())]
        environment = {"HOME": str(folder), "WEED_MASTER_VOLUME_GROWTH_COPY_1": "1"}
        log = self._held.enter_context((folder / "log").open("ab"))
        super().__init__(command, port=port, cwd=folder, stderr=log, env=environment)

    def __exit__(self, *_: object) -> None:
        self.kill()  # A polite stop takes ten seconds.
        self._held.close()

    def start(self) -> None:
        """Start the server, and wait until the bucket takes a write."""
        super().start()
        try:
            eventually(self._takes_writes)
        except BaseException:
            self.kill()
            raise

    def _takes_writes(self) -> bool:
        client = fs.S3FileSystem(
            access_key=ACCESS_KEY,
            secret_key=SECRET_KEY,
            region=REGION,
            endpoint_override=self.url,
            allow_bucket_creation=True,
            allow_delayed_open=True,
        )
        with suppress(OSError):
            if client.get_file_info(f"{BUCKET}/ready").is_file:
                client.open_input_file(f"{BUCKET}/ready").read()  # Its volume must be back.
            else:
                client.create_dir(BUCKET)
            for _ in range(2):  # The server holds back all writes but one for its first 15 s.
                with client.open_output_stream(f"{BUCKET}/ready") as file:
                    file.write(b"ready")
            return True
        return False
