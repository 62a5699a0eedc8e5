import io
import stat
import zipfile

import pytest

from somnops.errors import InputError
from somnops.io.uploads import as_file, as_upload


def zipped(*members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.writestr(member, bytes(1000))
    return content.getvalue()


def link(name):
    member = zipfile.ZipInfo(name)
    member.external_attr = (stat.S_IFLNK | 0o777) << 16
    return member


@pytest.mark.parametrize(
    "names", [["a.edf"], ["a (1).vhdr", "a (1).eeg", "b.vmrk"], ["a_raw.fif", "a_raw-1.fif"]]
)
def test_an_upload_restores_its_files(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text(name)
    with as_file(*as_upload([tmp_path / name for name in names])) as path:
        assert path.name == names[0]
        assert {f.name: f.read_text() for f in path.parent.iterdir()} == {n: n for n in names}


def test_a_zip_is_flattened():
    with as_file(
        "a.ZIP", zipped("../a.set", "x\\a.fdt", "__MACOSX/._a.set", "x/notes.csv")
    ) as path:
        assert path.name == "a.set"
        assert {file.name for file in path.parent.iterdir()} == {"a.set", "a.fdt", "notes.csv"}
    assert not path.parent.exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK", "damaged"),
        (zipped(), "0 recordings"),
        (zipped("a.edf", "b.edf"), "2 recordings"),
        (zipped("x/a.edf", "y/a.edf"), "names that differ"),
        (zipped("a.set", link("a.fdt")), "holds a link"),
        (zipped("a.vhdr", "a.eeg", "a.vmrk"), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_zip_is_refused(monkeypatch, content, cause):
    monkeypatch.setattr("somnops.io.uploads.MAX_LOADED_BYTES", 2500)
    with pytest.raises(InputError, match=cause), as_file("a.zip", content):
        pass
