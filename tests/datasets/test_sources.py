import json

import pytest

from somnops.datasets import DATASETS, download
from somnops.errors import InputError

TOP = {"dataset_description.json": b"{}", "participants.tsv": b"participant_id\r\n", "README": b""}
FIRST = {"sub-01/ses-1/eeg/sub-01_eeg.set": b"md5", "sub-01/ses-2/eeg/sub-01_eeg.edf": b"sha256"}
SECOND = {"sub-02/eeg/sub-02_eeg.edf": b"second"}
UNWANTED = {".gitattributes": b"*", "derivatives/sub-01/eeg/sub-01_eeg.edf": b"cleaned"}


@pytest.mark.parametrize(
    ("name", "n_subjects", "message"),
    [("sleepedf", None, "Did you mean 'sleep-edf'"), ("ds004902", 0, "1 or more, not 0")],
)
def test_a_bad_request_touches_nothing(source, tmp_path, name, n_subjects, message):
    with pytest.raises(InputError, match=message):
        download(name, tmp_path / "out", n_subjects)
    assert not source.asked and not (tmp_path / "out").exists()


def test_physionets_own_list_has_the_pinned_checksum_and_153_nights_of_78_subjects(
    source, real_data, tmp_path
):
    source.files["SHA256SUMS.txt"] = (real_data / "sleep-edf" / "SHA256SUMS.txt").read_bytes()
    _, by_subject = DATASETS["sleep-edf"].list_files(tmp_path)
    assert (len(by_subject), sum(map(len, by_subject.values()))) == (78, 2 * 153)
    hypnogram = real_data / "sleep-edf" / "SC4001EC-Hypnogram.edf"
    matching = [file.path for file in by_subject["SC400"] if file.matches(hypnogram)]
    assert matching == [f"sleep-cassette/{hypnogram.name}"]


def test_the_first_subject_of_sleep_edf_comes_as_two_labelled_nights(source, tmp_path, contents):
    nights = [f"sleep-cassette/SC4{n}" for n in ("011", "002", "001")] + ["sleep-telemetry/ST7011"]
    paths = [night + end for night in nights for end in ("E0-PSG.edf", "EC-Hypnogram.edf")]
    source.publish_sleep_edf({path: path.encode() for path in paths})
    download("sleep-edf", tmp_path, 1)
    assert set(contents(tmp_path)) == {"SHA256SUMS.txt", *paths[2:6]}


def test_a_checksum_list_other_than_the_pinned_one_is_refused(source, tmp_path, contents):
    source.files["SHA256SUMS.txt"] = b"<html>Sign in to the guest network</html>"
    with pytest.raises(InputError, match=r"SHA256SUMS\.txt.*checksum"):
        download("sleep-edf", tmp_path)
    assert not contents(tmp_path)


def test_a_bids_tree_has_its_sidecars_and_first_subjects_and_can_grow(source, tmp_path, contents):
    folder = {"id": "0" * 40, "filename": "sub-01", "directory": True, "urls": []}
    source.publish_bids(SECOND | FIRST | TOP | UNWANTED, folder)
    download("ds004902", tmp_path, 1)
    assert contents(tmp_path) == TOP | FIRST
    source.asked.clear()
    download("ds004902", tmp_path, 99)
    assert contents(tmp_path) == TOP | FIRST | SECOND
    assert source.asked == ["graphql", *SECOND]


@pytest.mark.parametrize("name", ["ds004902", "ds006366"])
def test_the_snapshot_asked_for_is_the_one_described_and_cited(source, real_data, tmp_path, name):
    description = json.loads((real_data / name / "dataset_description.json").read_bytes())
    source.publish_bids(SECOND)
    download(name, tmp_path)
    doi = "doi:10.18112/openneuro.{dataset}.v{tag}".format(**source.queries[0]["variables"])
    assert doi == description["DatasetDOI"]
    assert doi in DATASETS[name].credit and description["License"] in DATASETS[name].credit


@pytest.mark.parametrize("path", ["participants.tsv", *FIRST])
def test_blob_ids_and_annex_keys_catch_corruption(source, tmp_path, path):
    source.publish_bids(TOP | FIRST)
    source.files[path] = source.files[path].upper()
    with pytest.raises(InputError, match="checksum"):
        download("ds004902", tmp_path)
    assert not (tmp_path / path).exists()


@pytest.mark.parametrize("path", ["../x", "sub-01/../../x", "..\\x", "{tmp}/x"])
def test_a_listing_that_leads_out_of_the_folder_is_refused(source, tmp_path, contents, path):
    source.publish_bids(TOP | FIRST | {path.format(tmp=tmp_path): b"stray"})
    with pytest.raises(InputError, match="not a path inside the data set"):
        download("ds004902", tmp_path / "out")
    assert source.asked == ["graphql"] and not contents(tmp_path)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"<html>", "not a list of the files in ds004902 1.0.8"),
        (b'{"data": {"snapshot": null}}', "not a list of the files"),
        (b'{"errors": [{"message": "fetch failed"}]}', "OpenNeuro answers 'fetch failed'"),
    ],
)
def test_an_unusable_listing_is_retried_and_then_explained(source, tmp_path, reply, message):
    source.publish_bids(SECOND)
    source.faults["graphql"] = [503, *[reply] * 5]
    with pytest.raises(InputError, match=message):
        download("ds004902", tmp_path)
    download("ds004902", tmp_path)


def test_a_listing_without_subjects_addresses_or_checksums_is_refused(source, tmp_path):
    for message, more in {
        "lists no subjects": [],
        "no address": [{"id": "0" * 40, "filename": "sub-01/a", "urls": None}],
        "no usable checksum": [{"id": "WORM-s1--a", "filename": "sub-01/a", "urls": [source.url]}],
    }.items():
        source.publish_bids(TOP, *more)
        with pytest.raises(InputError, match=message):
            download("ds004902", tmp_path)
