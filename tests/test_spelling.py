import pickle

from fcix_dask import InputError
from fcix_dask.spelling import for_command, option


def test_python_names_the_keyword_and_the_command_the_flag():
    error = InputError(f"Pass {option('max_move', 3)} or {option('exclude', ['A B', 'C'])}.")
    for each in (error, pickle.loads(pickle.dumps(error))):
        assert str(each) == "Pass max_move=3 or exclude=['A B', 'C']."
        assert for_command(each) == "Pass --max-move 3 or --exclude 'A B' --exclude C."


def test_a_users_text_that_looks_like_a_flag_or_a_token_is_left_alone():
    text = "--lag \ufdd0[1]\ufdd1"
    assert str(InputError(text)) == for_command(InputError(text)) == text
