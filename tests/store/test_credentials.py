"""No credential reaches a store, a cube, a report, a log or a message. All here are made up."""

import pytest

from cwfa_dask.support.locations import without_credentials


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("ftp://ann:hush@host:21/a.csv", "ftp://host:21/a.csv"),
        ("ftp://ann:hu@sh@host/a@b.csv", "ftp://host/a@b.csv"),
        ("ftp://ann@lab.example:hu/sh@host/a.csv", "ftp://host/a.csv"),
        ("ftp://ann:1234@host/a.csv", "ftp://host/a.csv"),
        ("ftp://a:hush@host/a.csv", "ftp://host/a.csv"),
        ("ftp://:hush@host/a.csv", "ftp://host/a.csv"),
        ("sftp://ann:h u'#?sh@host/a.csv", "sftp://host/a.csv"),
        ("s3://KEY:hu/s+h@bucket/a.csv", "s3://bucket/a.csv"),
        ("https://hush@host/a.csv", "https://host/a.csv"),
        ("https://host/a.csv?X-Amz-Signature=hush&b=c%2F", "https://host/a.csv"),
        ("HTTPS://host/a.csv?hush", "HTTPS://host/a.csv"),
        ("https://host/a.csv#token=hush", "https://host/a.csv"),
        ("az://box/a.csv?sv=1&sig=hush", "az://box/a.csv"),
        ("tls://ann:hush@[::1]:8786", "tls://[::1]:8786"),
        ("zip://a.csv::ftp://ann:hush@host/a.zip", "zip://a.csv::ftp://host/a.zip"),
        ("simplecache::https://a:hush@host/a?t=hush", "simplecache::https://host/a"),
        ("zip://a::https://host/b?t=hush::file://c", "zip://a::https://host/b::file://c"),
    ],
)
@pytest.mark.parametrize("text", ["{0}", "Cannot open {0}: no.", "f('{0}', \"{0}\")\n{0}."])
def test_credentials_are_removed_from_urls(given, shown, text):
    assert without_credentials(text.format(given)) == text.format(shown)


@pytest.mark.parametrize(
    "text",
    [
        "data/a@b?.csv",
        "s3://bucket/year=202?/month=1/part-?.csv",
        "s3://bucket/run@2/a.csv",
        "http://host:8080/a@b.csv",
        "abfs://box@account.dfs.core.windows.net/a.csv",
        "zip://a.csv::s3://bucket/a@b.zip",
        "No answer from tcp://host:8786. Is it running? Ask ann@lab.example.",
        "Cannot open s3://bucket: ask ann@lab.example.",
    ],
)
def test_other_text_is_left_alone(text):
    assert without_credentials(text) == text
