import hsmmasr


def test_a_sweep_has_a_row_for_each_combination(model, graph_path, recognizer, prompts):
    rows = hsmmasr.sweep(
        model,
        prompts,
        graph_path,
        max_active=[5000, 3],
        insertion_penalty=[model.settings.search.insertion_penalty, 500],
    )
    assert [row["max_active"] for row in rows] == [5000, 5000, 3, 3] and rows[0]["utterances"] == 30
    assert rows[0]["errors"] == hsmmasr.score(prompts, recognizer.recognize_all(prompts)).errors
    assert rows[0]["errors"] < min(row["errors"] for row in rows[1:])
