from pathlib import Path

import openpyxl
import pytest

from somnops.cohort.layouts.entry import Entry
from somnops.cohort.layouts.manifest import MANIFEST, draft_manifest, find_manifest, read_manifest
from somnops.errors import InputError

PLAIN = "path,subject,label,labels\nn/a.edf,007,,n/a.txt\nb.edf,Zoë,rested,\nc.edf,NA,,\n"
ENTRIES = [
    Entry("n/a.edf", "007", labels="n/a.txt"),
    Entry("b.edf", "Zoë", label="rested"),
    Entry("c.edf", "NA"),
]
SAVED = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": PLAIN.replace(",", ";").encode("cp1252"),
    "title": f"Our study, 2024\n\n{PLAIN},,,\n# done\n".encode(),
    "spaces": PLAIN.replace(",", " ,\u00a0").encode(),
    "header case": PLAIN.replace("path,subject", "PATH,Subject").encode(),
    "backslashes": PLAIN.replace("n/", ".\\n\\").encode(),
    "extra column": "".join(f"note,{line}\n" for line in PLAIN.splitlines()).encode(),
}


def read(folder, text):
    (folder / MANIFEST).write_text(text, encoding="utf-8")
    return read_manifest(folder)


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


@pytest.mark.parametrize("kind", SAVED)
def test_a_manifest_reads_the_same_however_it_is_saved(tmp_path, kind):
    (tmp_path / "Recordings.CSV").write_bytes(SAVED[kind])
    assert read_manifest(tmp_path) == ENTRIES


def test_a_workbook_is_a_manifest_too(tmp_path):
    assert find_manifest(tmp_path) is None
    book = openpyxl.Workbook()
    for line in PLAIN.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "recordings.xlsx")
    assert read_manifest(tmp_path) == ENTRIES


def test_all_problems_are_listed_with_their_lines(tmp_path):
    rows = {
        "../b.edf,s1": "points outside",
        f"{tmp_path}/c.edf,s1": "has the absolute path",
        "C:\\eeg\\d.edf,s1": "has the absolute path",
        "./A.edf,s1": "lists 'A' again, after line 4",
        "e.edf,": "has no subject",
        ".,s1": "has no path",
        "f.edf,s1,W,f.txt": "has both",
        "g.edf,S1": "has subject 'S1' and line 4 has 's1'",
        "h.edf,Doe,J,,W": "has more cells",
    }
    with pytest.raises(InputError) as error:
        read(tmp_path, "Title\n\npath,subject,label,labels\na.edf,s1\n" + "\n".join(rows))
    for line, problem in enumerate(rows.values(), start=5):
        assert f"line {line} {problem}" in str(error.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs a header"),
        ("file,subject\na.edf,1\n", "has 'file, subject'"),
        ("path,subject\n", "lists no recording"),
        ("path,subject,Subject\na.edf,1,2\n", "two columns 'subject'"),
        ("path,subject\na.edf,1\n#3.edf,2\n", "reads as a comment"),
    ],
)
def test_a_malformed_manifest_is_refused(tmp_path, text, cause):
    touch(tmp_path, "#3.edf")
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_paths_are_spelled_as_on_disk(tmp_path):
    touch(tmp_path, "Nights/Zoe\u0308.EDF")
    assert read(tmp_path, "path,subject\nnights/zoë.edf,1")[0].path == "Nights/Zoe\u0308.EDF"


def test_a_draft_reads_back_once_its_subjects_are_filled_in(tmp_path):
    names = ["=1+1.edf", "#2.edf", "-a;b.edf", "n/x, y.edf", "two.edf", "signal.csv"]
    touch(tmp_path, *names, "=1+1.txt", "n/x, y.XML", "two.txt", "two.hyp")
    draft = draft_manifest(tmp_path, [Path(name) for name in names])
    assert "./=1+1.edf,,,,./=1+1.txt\n./#2.edf,,,,\n./-a" in draft
    with pytest.raises(InputError, match="has no subject"):
        read(tmp_path, draft)
    entries = read(tmp_path, draft.replace(",,,,", ",s,,,"))
    assert [entry.path for entry in entries] == names
    assert [entry.labels for entry in entries] == ["=1+1.txt", "", "", "n/x, y.XML", "", ""]
