import pytest

from insar_unwrap import InputError
from insar_unwrap._text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = "title: Volcán\nwidth: 47\n"
    (tmp_path / "a.par").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a.par") == text


def test_what_is_not_a_small_text_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary data"):
        read_text(tmp_path / "binary")
    with pytest.raises(InputError, match="over 10 bytes"):
        read_text(tmp_path / "binary", max_bytes=10)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / "absent")
