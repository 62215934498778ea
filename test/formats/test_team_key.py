import pytest
from hypothesis import given
from hypothesis import strategies as st

from cord_ros.errors import CordError
from cord_ros.formats.stored.team_key import read_key, write_key


def test_a_new_key_is_its_owner_s_alone_and_replaces_nothing(tmp_path):
    write_key(path := tmp_path / "a")
    write_key(tmp_path / "b")
    key = read_key(str(path))
    assert path.stat().st_mode & 0o777 == 0o600 and len(key) == 64
    with pytest.raises(CordError, match="exists"):
        write_key(path)
    assert read_key(str(path)) == key != read_key(str(tmp_path / "b"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_key_is_the_same_as_editors_save_it(encoding, tmp_path):
    (tmp_path / "key").write_bytes(" 0123abcd \r\n\r\n".encode(encoding))
    assert read_key(str(tmp_path / "key")) == b"0123abcd"


def test_a_key_given_for_its_file_is_refused_and_not_repeated():
    for name in ("0123abcd", 40 * "0123abcd"):
        with pytest.raises(CordError, match="must be the path") as refusal:
            read_key(name)
        assert "0123abcd" not in str(refusal.value)


@given(st.sampled_from([b"", b"\xff\xfe", b"\n" * 4090]), st.binary(max_size=12))
def test_any_file_gives_a_key_or_an_error(tmp_path_factory, head, data):
    (path := tmp_path_factory.getbasetemp() / "any.key").write_bytes(head + data)
    try:
        assert read_key(str(path))
    except CordError as error:
        assert "is no team key" in str(error)
