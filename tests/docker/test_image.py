def test_sudo_makes_root(engine, sandbox_image):
    run = engine.client.containers.run
    assert run(sandbox_image, "sudo -n id -u", remove=True) == b"0\n"
