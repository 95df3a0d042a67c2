"""An imitation of S3 on loopback, with made-up credentials."""

import logging
import os
import uuid
from dataclasses import dataclass
from typing import Any

import pytest


@dataclass
class S3:
    client: Any  # boto3's
    bucket: str

    def keys(self, prefix=""):
        listing = self.client.list_objects_v2(Bucket=self.bucket, Prefix=prefix)
        return {item["Key"] for item in listing.get("Contents", [])}


@pytest.fixture
def s3(monkeypatch):
    """An empty bucket, to which the AWS_ variables point."""
    moto = pytest.importorskip("moto.server", reason="no S3 server; install overground[test]")
    import boto3

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    client = boto3.client("s3", region_name="us-east-1", endpoint_url=endpoint)
    bucket = f"results-{uuid.uuid4().hex}"  # the imitation's buckets outlive its server
    client.create_bucket(Bucket=bucket)
    yield S3(client, bucket)
    server.stop()
