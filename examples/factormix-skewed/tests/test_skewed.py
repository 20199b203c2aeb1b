from factormix.testing import check_part


def test_conforms():
    check_part("skewed")
