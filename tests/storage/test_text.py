import pytest

from hpcnegf.errors import InputError
from hpcnegf.storage.text import read_text

TEXT = "# façade at 4 °C\nU = 1.5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_newlines_read_alike(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_typographic_spaces_and_minus_signs_become_plain(tmp_path):
    (tmp_path / "a").write_text("U\u00a0= \u22121", "utf-8")
    assert read_text(tmp_path / "a") == "U = -1"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


def test_a_missing_file_or_a_directory_is_named(tmp_path):
    for path in tmp_path / "absent", tmp_path:
        with pytest.raises(InputError, match=f"Cannot read {path}"):
            read_text(path)
