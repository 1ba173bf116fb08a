from forward_model.base.storage import replacing


def test_two_writers_with_one_process_number_do_not_share_a_file(tmp_path):
    path = tmp_path / "table.npy"
    with replacing(path) as first, replacing(path) as second:
        first.write_text("first")
        second.write_text("second")
    assert path.read_text() == "first" and list(tmp_path.iterdir()) == [path]
