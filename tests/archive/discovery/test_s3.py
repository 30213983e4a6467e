"""``s3://`` inputs, against an imitation of S3 on loopback."""

import logging
import os

import boto3
import fsspec
import h5py
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from ecgtorch import ECGError


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """A client of the imitation. No other endpoint, credentials or configuration can come into play."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
    }.items():
        monkeypatch.setenv(name, value)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        s3fs.S3FileSystem.clear_instance_cache()
        client = boto3.client("s3", endpoint_url=endpoint)
        client.create_bucket(Bucket="ecg")
        yield client
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


def test_folders_globs_manifests_and_stacks(kit, bucket, tmp_path, caplog):
    for number in range(4):
        kit.record(tmp_path / f"in/deep/{number}", seed=number)
    kit.table(tmp_path / "in/b c.csv", seed=1)
    (tmp_path / "in/scan.pdf").touch()
    with h5py.File(tmp_path / "in/many.h5", "w") as file:
        file["ecg"], file["id"], file["fs"] = (
            [kit.simulated(10, 250, seed) for seed in range(3)],
            [7, 8, 9],
            250,
        )
    for file in filter(os.path.isfile, (tmp_path / "in").rglob("*")):
        bucket.put_object(Bucket="ecg", Key=str(file.relative_to(tmp_path)), Body=file.read_bytes())
    bucket.put_object(Bucket="ecg", Key="in/deep/")  # as consoles mark a folder
    kit.run(tmp_path / "in", tmp_path / "local")

    result = kit.run("s3://ecg/in", out := tmp_path / "out")
    assert (result.done, result.failed, result.passed_over) == (8, 0, {".pdf": 1})
    kit.assert_same(kit.load(out), kit.load(tmp_path / "local"))
    assert kit.load(out).records["path"].iloc[-1] == "s3://ecg/in/many.h5#9"

    with caplog.at_level(logging.INFO, "werkzeug"):
        caplog.clear()
        assert kit.run("s3://ecg/in/deep/", out).skipped == 4
    requests = [record.getMessage() for record in caplog.records if record.name == "werkzeug"]
    assert (
        requests and sum(".hea" in line or ".dat" in line for line in requests) <= 1
    )  # the listing tells the rest

    bucket.put_object(Bucket="ecg", Key="in/deep/0.dat", Body=(tmp_path / "in/deep/1.dat").read_bytes())
    result = kit.run("s3://ecg/in/**/*.hea", out)
    assert (result.done, result.skipped) == (1, 3)
    bucket.put_object(
        Bucket="ecg", Key="in/list.csv", Body=b"file,age\nb c.csv,40\nmany.h5#8,50\nlost.edf,60\n"
    )
    result = kit.run("s3://ecg/in/list.csv", out)
    assert (result.done, result.skipped, result.failed) == (0, 2, 1)
    assert list(kit.load(out).records["age"].dropna()) == [40, 50]
    for missing in ("s3://ecg/nothing", "s3://no-bucket/in"):
        with pytest.raises(ECGError, match="no file or folder"):
            kit.run(missing, out)
