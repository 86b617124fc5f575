from tests.support.repositories import git, http_server, push_commit


def test_a_task_goes_on_at_the_new_address_without_the_old_token(begin, origin, tmp_path):
    job = begin("echo four >>app.py")
    address = f"/repos/{job.task.repository_id}/address"
    (there := tmp_path / "there").mkdir()
    # The move brings only the base, as when somebody pushes their own clone.
    git(there, "clone", "--bare", str(origin), "moved.git")
    moved = there / "moved.git"
    with http_server(tmp_path, token="first") as old, http_server(there, token="second") as new:
        job.api("PUT", address, url=f"{old.url}/app.git", token="first")
        job.do("push")
        pushed = job.tip(job.branch)

        job.api("PUT", address, url=f"{new.url}/moved.git")
        assert "access token" in job.do("push", "failed")["error"]
        job.api("PUT", address, url=f"{new.url}/moved.git", token="second")
        job.do("push")
        assert git(moved, "rev-parse", job.branch) == pushed

        job.turn("echo five >>app.py")
        assert job.run("git remote get-url origin").strip() == f"{new.url}/moved.git"
        push_commit(moved, {"other.txt": "new\n"})
        job.do("sync")
        job.do("merge")
        assert not [login for login in new.logins if "first" in login]
    assert git(moved, "show", "main:app.py").endswith("four\nfive")
    assert (job.tip(job.branch), job.on_main("app.py")) == (pushed, "one\ntwo\nthree")
