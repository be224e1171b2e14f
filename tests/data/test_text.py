import subprocess
import sys

import pytest

from mcstudy.data.text import read_text
from mcstudy.errors import InputError

TEXT = "title = 'é θ زمان'\nn = 20\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_in_any_form(saved, codec, newline, mark):
    assert read_text(saved((mark + TEXT.replace("\n", newline)).encode(codec))) == TEXT


def test_a_guessed_code_page_is_announced(saved):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_text(saved("durée “€”".encode("cp1252"))) == "durée “€”"


def test_a_stated_code_page_is_used(saved):
    assert read_text(saved("زمان".encode("cp1256")), "cp1256") == "زمان"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"12345", {"limit": 4}, "limit of 4 bytes"),
        (b"abc", {"encoding": "klingon"}, "unknown encoding"),
        (b"abc", {"encoding": "base64"}, "unknown encoding"),
        (b"ab\xe9", {"encoding": "utf-8"}, "not utf-8 text .at byte 3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
    ],
)
def test_refusals(saved, content, options, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content), **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError):
        read_text("a\0b")


def test_reading_text_loads_nothing_heavy():
    code = "import sys, mcstudy.data.text; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"
