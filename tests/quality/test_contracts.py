import great_expectations.expectations as gxe
import pandas as pd

from somnops.quality.contracts import Validator


def test_data_docs_hold_no_tracking_image_and_no_markup_from_the_data(tmp_path):
    validator = Validator(tmp_path)
    expectation = gxe.ExpectColumnValuesToBeInSet(column="subject", value_set=["a"])
    table = pd.DataFrame({"subject": ["a", "<marquee>b"]})
    [check] = validator.check("recordings", table, [expectation])
    validator.publish()
    pages = "".join(page.read_text() for page in tmp_path.rglob("*.html"))
    assert check.rows == [1]
    assert "marquee" in pages and "<marquee" not in pages
    assert "great-expectations-web-assets" not in pages
    assert pages.count("<style") == pages.count("</style>") and ".gif" not in pages
