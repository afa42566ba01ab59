"""URLs, and files that memory cannot hold."""

import gzip
import subprocess
import sys
import zipfile

import fsspec
import pandas as pd
import pytest

from cwfa_dask import InputError, read_table
from cwfa_dask.support import memory


def test_urls(clean, file, tmp_path):
    text = clean.to_csv(index=False)
    with fsspec.open("memory://tables/data.gz", "wb") as stream:
        stream.write(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", text)
        archive.writestr("b.csv", "")
    chained = f"zip://a.csv::{(tmp_path / 'two.zip').as_uri()}"
    for url in ("memory://tables/data.gz", file(text).as_uri(), chained):
        pd.testing.assert_frame_equal(read_table(url), clean)
    with pytest.raises(InputError, match="no such file"):
        read_table("memory://tables/absent")
    with pytest.raises(InputError, match="Cannot open"):
        read_table("nonesuch://data.csv")
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path.as_uri())


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit that is enforced")
@pytest.mark.parametrize("packed", [False, True])
def test_a_file_beyond_ulimit_is_blamed(packed, file):
    if packed:  # four gigabytes, and then damage that a full reading would come upon
        path = file(gzip.compress(b"1.5,2.5\n" * 2**21, 1) * 256 + b"damage")
    else:
        with (path := file("y,x\n")).open("ab") as stream:
            stream.truncate(2**32)
    command = 'ulimit -v 2000000; exec "$0" -m cwfa_dask search "$1" --response y'
    done = subprocess.run(
        ["sh", "-c", command, sys.executable, path], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "data.csv: The file is too large" in done.stderr
    assert "it needs" in done.stderr


@pytest.mark.parametrize(
    ("membership", "folder", "names", "cache"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current"), "inactive_file"),
        (
            "4:memory:/hidden",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes"),
            "total_inactive_file",
        ),
    ],
)
def test_a_containers_limit_counts_but_not_its_cache(membership, folder, names, cache, tmp_path):
    contents = {
        "proc/self/cgroup": membership,
        "sys/fs/cgroup/memory.max": "max",
        f"sys/fs/cgroup/{folder}/{names[0]}": "1000",
        f"sys/fs/cgroup/{folder}/{names[1]}": "700",
        f"sys/fs/cgroup/{folder}/memory.stat": f"anon 650\n{cache} 50",
    }
    for name, content in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(memory._under_cgroups(tmp_path)) == [350]
