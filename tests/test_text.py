"""How users' bytes become text."""

import codecs
import gzip

import pytest

from ebus_gym import InputError
from ebus_gym.text import decode

TEXT = "stop\nMalmö\n"


@pytest.mark.parametrize("encoding", [None, "cp1251"])
@pytest.mark.parametrize(
    "data",
    [TEXT.encode(), TEXT.encode("utf-8-sig"), TEXT.encode("utf-16"), codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be")],
)
def test_unicode_is_read_whatever_code_page_is_named(data, encoding):
    assert decode(data, "f", encoding=encoding) == TEXT


@pytest.mark.parametrize(("text", "encoding"), [("Вокзал", "cp1251"), ("東京駅", "cp932"), ("Malmö", "latin-1")])
def test_a_code_page_is_refused_until_it_is_named(text, encoding):
    data = f"stop\n{text}".encode(encoding)
    with pytest.raises(InputError, match="f, line 2: this is not UTF-8"):
        decode(data, "f")
    assert decode(data, "f", encoding=encoding) == f"stop\n{text}"


def test_bytes_that_cannot_be_read_are_marked_on_request():
    assert decode(TEXT.encode("cp1252"), "f", errors="replace") == "stop\nMalm\ufffd\n"


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_line_ends_become_plain(end):
    assert decode(TEXT.replace("\n", end).encode(), "f") == TEXT


def test_marks_of_joined_files_and_of_a_file_s_end_are_dropped():
    assert decode(2 * TEXT.encode("utf-8-sig") + b"\x1a", "f") == 2 * TEXT


@pytest.mark.parametrize("data", [gzip.compress(b"stop", mtime=0), TEXT.encode("utf-16-le")])
def test_what_is_not_text_is_refused(data):
    with pytest.raises(InputError, match="f is not text"):
        decode(data, "f", errors="replace")


def test_utf_16_without_a_mark_is_read_once_it_is_named():
    assert decode("stop".encode("utf-16-le"), "f", encoding="utf-16-le") == "stop"
