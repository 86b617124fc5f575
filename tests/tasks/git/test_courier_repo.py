"""A repository on the server whose objects live in other folders."""

import shutil

import pytest
from django.core.exceptions import ValidationError

from organizations.actions.repositories import add_repository
from sandboxes.isolation import isolation
from tasks import git as task_git
from tasks.git.connection import connect
from tests.support.repositories import git, push_commit

needs_isolation = pytest.mark.skipif(not isolation().isolated, reason="It needs bubblewrap.")


def cloned(source, name, *options):
    git(source.parent, "clone", *options, source, folder := source.parent / name)
    return folder


def borrow_from(folder, *lines):
    (folder / ".git/objects/info/alternates").write_text("".join(f"{line}\n" for line in lines))
    return folder


def by_reference(origin):
    return cloned(origin, "source", "--no-local", "--reference", origin)


def shared(origin):
    return cloned(origin, "source", "--shared")


def bare(origin):
    return cloned(origin, "source.git", "--shared", "--bare")


def chain(origin):
    return cloned(cloned(cloned(origin, "first", "--shared"), "second", "--shared"), "third", "-s")


def relative(origin):
    return borrow_from(shared(origin), "# A comment", "", "../../../app.git/objects/")


def quoted(origin):
    folder = shared(origin)
    origin.rename(origin.with_name("é app.git"))
    return borrow_from(folder, f'"{origin.parent}/\\303\\251 app.git/objects"')


def through_a_link(origin):
    (link := origin.with_name("link")).symlink_to(origin)
    return borrow_from(shared(origin), link / "objects")


def in_a_circle(origin):
    folder = shared(origin)
    (origin / "objects/info/alternates").write_text(f"{folder}/.git/objects\n")
    return folder


def linked_work_tree(origin):
    main = shared(origin)
    git(main, "switch", "--detach")
    git(main, "worktree", "add", tree := origin.with_name("tree"), "main")
    return tree


def linked_git_folder(origin):
    folder = shared(origin)
    (folder / ".git").rename(apart := origin.with_name("apart.git"))
    (folder / ".git").symlink_to(apart)
    return folder


def shallow(origin):
    push_commit(origin, {"later.txt": "Later\n"})
    return cloned(origin, "source", "--no-local", "--depth=1")


WORKING = [by_reference, shared, bare, chain, relative, quoted, through_a_link, in_a_circle]
WORKING += [linked_work_tree, linked_git_folder, shallow]


@pytest.mark.parametrize("make", WORKING)
def test_it_is_cloned_and_pushed_to(make, origin, start, organization, owner):
    source = add_repository(organization, str(make(origin)), by=owner).url
    work = start(source)
    assert work.agent("cat README.md; echo New > new.txt") == "An app."
    work.push()
    assert git(source, "show", "task:new.txt") == "New"


def gone(origin):
    folder = shared(origin)
    shutil.rmtree(origin)
    return folder


def partial(origin):
    git(origin, "config", "uploadpack.allowFilter", "true")
    return cloned(origin, "partial", "--no-local", "--no-checkout", "--filter=blob:none")


def borrowing_from_a_partial(origin):
    return borrow_from(shared(origin), partial(origin) / ".git/objects")


def too_deep(origin):
    folder = origin
    for number in range(6):
        folder = cloned(folder, f"level-{number}", "--shared")
    return borrow_from(shared(origin), folder / ".git/objects")


def too_many(origin):
    stores = [origin.parent / f"{number}/objects" for number in range(21)]
    for store in stores:
        store.mkdir(parents=True)
    return borrow_from(shared(origin), *stores)


def no_store(origin):
    (papers := origin.with_name("papers")).mkdir()
    return borrow_from(shared(origin), papers)


def linked_objects(origin):
    folder = shared(origin)
    shutil.rmtree(folder / ".git/objects")
    (folder / ".git/objects").symlink_to(origin / "objects")
    return folder


def relative_beyond_a_link(origin):
    middle = relative(origin)
    (link := origin.parent / "deeper/link").parent.mkdir()
    link.symlink_to(middle)
    return borrow_from(cloned(origin, "outer", "--shared"), link / ".git/objects")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (gone, r"app\.git/objects, which does not exist"),
        (partial, "is a partial clone"),
        (borrowing_from_a_partial, "is a partial clone"),
        (too_deep, "more than 6"),
        (too_many, "more than 20"),
        (no_store, "papers, which is not a folder of git objects"),
        (linked_objects, "is a link"),
        (relative_beyond_a_link, "through a link"),
    ],
)
def test_what_cannot_work_is_refused_when_it_is_added(make, cause, origin, organization, owner):
    with pytest.raises(ValidationError, match=cause):
        add_repository(organization, str(make(origin)), by=owner)


def test_objects_that_vanish_later_are_named_as_the_cause(origin, start):
    with pytest.raises(task_git.GitError, match=r"borrows objects from .* which does not exist"):
        start(gone(origin))


def test_one_that_no_longer_needs_what_vanished_goes_on_working(origin, start):
    source = shared(origin)
    git(source, "repack", "-a", "-d")
    shutil.rmtree(origin)
    assert start(source).agent("cat README.md") == "An app."


@pytest.fixture
def in_foundrys_home(settings, tmp_path):
    store = settings.FOUNDRY_HOME / tmp_path.name / "objects"
    store.mkdir(parents=True)
    yield store
    shutil.rmtree(store.parent)


@needs_isolation
@pytest.mark.parametrize("by_link", [False, True])
def test_foundrys_own_data_is_refused_and_never_mounted(
    by_link, origin, in_foundrys_home, organization, owner
):
    (link := origin.with_name("objects")).symlink_to(in_foundrys_home)
    store = link if by_link else in_foundrys_home
    source = borrow_from(shared(origin), origin / "objects", store)
    with pytest.raises(ValidationError, match="Foundry's own data"):
        add_repository(organization, str(source), by=owner)
    with connect(None, task_git.Remote("path", str(source)), "look") as courier:
        assert courier.git.run(["test", "-e", str(store)]).code == 1


@needs_isolation
def test_a_courier_that_pushes_can_only_read_the_objects_that_are_borrowed(origin, db):
    remote = task_git.Remote("path", str(shared(origin)))
    with connect(None, remote, "push", pushing=True) as courier:
        assert courier.git.run(["ls", str(origin)]).stdout == b"objects\n"
        assert "Read-only" in courier.git.run(["touch", f"{origin}/objects/new"]).stderr


@needs_isolation
def test_a_submodule_that_borrows_stays_empty_with_a_warning(origin, start):
    source = cloned(origin, "source", "--no-local")
    git(source, "submodule", "add", "--reference", origin, f"file://{origin}", "inner")
    git(source, "commit", "--message", "Add a submodule")
    (warning,) = start(source).cloned.warnings
    assert "The submodule inner could not be cloned" in warning
