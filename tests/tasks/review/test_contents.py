"""Diffs, files and images, read from a real sandbox."""

from foundry.core.models import Job
from sandboxes.actions import stop_sandbox
from sandboxes.providers.base import Isolation
from tasks import git
from tasks.core import access
from tasks.review.blobs import LARGEST_IMAGE
from tasks.review.diffs import Block
from tasks.workspace.kept_patches import keep_patches, kept_patch
from tests.support.tasks import begin


def rows(response):
    blocks = [part for part in response.context["diff"].parts if isinstance(part, Block)]
    return [(line.old, line.new, line.text) for block in blocks for line in block.lines]


def test_each_kind_of_change_is_said_for_what_it_is(tree, get):
    inner = "git -C {0} -c user.name=O -c user.email=o@example.com commit -qm x --allow-empty"
    tree.base(
        f"""seq 9 >"it's old"; echo a >run.sh; echo b >tool; chmod +x tool; echo c >turned
        printf 'a\\0' >gone.bin; git init -q moved; {inner.format("moved")}"""
    )
    tree.edit(
        f"""mv "it's old" new; chmod +x run.sh; chmod -x tool; ln -sf new turned; ln -s new link
        rm gone.bin; touch empty; git init -q sub; {inner.format("sub")}; {inner.format("moved")}
        git config -f .gitmodules submodule.sub.path sub
        git config -f .gitmodules submodule.sub.url ./sub
        git add sub"""
    )
    response = get("changes")
    said = {file.change.path: file.remarks for file in response.context["page"]}
    assert said.pop("sub").startswith("Submodule added, at commit ")
    assert said.pop("moved").startswith("Submodule moved from commit ")
    assert said == {
        ".gitmodules": "",
        "empty": "Empty file added.",
        "gone.bin": "Binary file deleted.",
        "link": "Symbolic link added. Its one line is where it points.",
        "new": "Renamed from it's old, with the same content.",
        "run.sh": "Made executable.",
        "tool": "No longer executable.",
        "turned": "Changed from a file to a symbolic link.",
    }
    assert "Renamed from it&#x27;s old" in response.text
    assert "Revert sub" not in response.text


def test_one_line_in_a_huge_file_shows_alone_and_expands_to_the_files_end(tree):
    tree.base("seq 120000 >big.py")
    tree.edit("sed -i 's/^119990$/return/' big.py")
    response = tree.content()
    assert len(rows(response)) == 8
    assert '<span class="k">return</span>' in response.text
    assert 'data-shows="119994-120014"' in response.text

    expanded = tree.content("&show=119994-120014,1-3")
    assert rows(expanded)[:2] == [(1, 1, "1"), (2, 2, "2")]
    assert rows(expanded)[-1] == (120000, 120000, "120000")
    assert expanded.text.count('class="gap"') == 1


def test_windows_text_is_readable_and_a_change_of_line_endings_is_named(tree):
    name = r"$'caf\xe9 x.txt'"
    tree.base(rf"printf 'caf\xe9\r\nb\r\n' >{name}")
    tree.edit(rf"printf 'caf\xe9\r\nc' >{name}")
    response = tree.content()
    assert rows(response) == [(1, 1, "café"), (2, 0, "b"), (0, 2, "c")]
    assert response.text.count("No newline at end of file") == 1
    assert "Line endings" not in response.text

    tree.edit(rf"printf 'caf\xe9\nb\n' >{name}")
    assert "Line endings changed from CRLF to LF." in tree.content().text
    tree.edit(rf"printf 'café\r\nb\r\n' >{name}")
    assert "only in their line ending or encoding" in tree.content().text


def test_an_image_is_served_as_it_is_but_never_as_a_page(tree, get):
    tree.base("touch README")
    svg = "<svg><script>alert(1)</script></svg>"
    changed = tree.edit(f"printf '{svg}' >a.svg; head -c {LARGEST_IMAGE + 1} /dev/zero >b.png")
    small, large = (file["new_blob"] for file in changed.files)

    response = get("image", blob=small, format="svg")
    assert (response.text, response["Content-Type"]) == (svg, "image/svg+xml")
    assert response["Content-Disposition"].startswith("attachment")
    assert response["Content-Security-Policy"].endswith("; sandbox")
    assert "over the limit of 10 MB" in get("image", blob=large, format="png").text
    assert get("image", blob="1" * 40, format="png").status_code == 409


def test_a_turns_diff_holds_only_what_that_turn_did(tree, get, session):
    tree.base("echo a >a.txt")
    tree.edit("echo b >>a.txt; touch earlier")
    agent = begin(session, tree=git.checkpoint(tree.shell, "before"))
    tree.edit("echo c >>a.txt")
    turn = agent.ends(tree=git.checkpoint(tree.shell, "after"))

    assert f"?turn={turn.pk}" in get("changes").text
    assert rows(tree.content(turn=turn.pk)) == [(1, 1, "a"), (2, 2, "b"), (0, 3, "c")]
    html = get("changes", turn=turn.pk).text
    assert "earlier" not in html
    assert "Revert" not in html


def test_the_work_tree_is_browsed_by_folder_by_name_and_by_page(tree, get):
    tree.base("mkdir -p src/deep; touch src/deep/x.py src/B.py; seq 2500 >src/a.txt")
    tree.edit("printf 'a\\0' >untracked.bin")

    def names(**query):
        return [item.name for item in get("files", **query).context["page"]]

    assert names() == ["src", "untracked.bin"]
    assert names(path="/src/") == ["deep", "a.txt", "B.py"]
    assert names(q="PY") == ["src/B.py", "src/deep/x.py"]
    assert "no such file or folder" in get("files", path="../../etc/passwd").text
    assert "Lines 2,001–2,500 of 2,500" in tree.content(name="files", path="src/a.txt", part=2).text
    assert "This file is empty." in tree.content(name="files", path="src/B.py").text
    assert "binary file" in tree.content(name="files", path="untracked.bin").text


def test_someone_who_may_not_act_reads_without_the_means_to_comment(
    tree, get, client, teammate, monkeypatch
):
    tree.base("echo a >a.txt")
    tree.edit("echo b >a.txt")
    client.force_login(teammate)
    assert " disabled" not in tree.content().text
    # For access alone: a sandbox that was started otherwise would no longer count as running.
    monkeypatch.setattr(access, "isolation", lambda: Isolation(False, "No bubblewrap."))
    assert tree.content().text.count(" disabled") == 2
    assert "Revert" not in get("changes").text


def test_a_stopped_sandbox_is_woken_once_for_files_and_not_for_the_diff(tree, get, sandbox):
    tree.base("echo a >a.txt")
    tree.edit("echo b >a.txt")
    stop_sandbox(sandbox)
    wakings = Job.objects.filter(name="tasks.wake")

    assert "a.txt" in get("changes").text
    assert "Wake it" in tree.content().text
    assert not wakings.exists()
    assert "The sandbox is starting" in get("files").text
    assert "The sandbox is starting" in get("files").text
    assert wakings.count() == 1


def test_the_smallest_diffs_are_kept_as_far_as_there_is_room(tree, task, monkeypatch):
    tree.base("touch README")
    files = [git.FileChange(**file) for file in tree.edit("seq 3 >a; seq 1 >b").files]
    large, small = git.patches(tree.shell, files).values()
    for room, kept in ((len(large + small), large), (len(large + small) - 1, None)):
        monkeypatch.setattr("tasks.workspace.kept_patches.MOST_CHARACTERS", room)
        keep_patches(task, tree.shell)
        assert [kept_patch(task, file) for file in files] == [kept, small]


def test_gits_failure_is_shown_with_a_way_to_try_again(tree, get):
    html = get("diff", path="a", old_path="a", new_blob="1" * 40).text
    assert "Could not read the diff." in html
    assert "Try again" in html
