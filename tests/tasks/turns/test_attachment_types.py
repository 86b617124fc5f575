import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from tasks.core.selectors import draft_key
from tasks.turns.messages import send_message
from tasks.turns.prompts import prompt_of
from users.actions.tokens import create_api_token
from users.actions.workspace import attach_file, take_attachments
from users.models import DraftAttachment

PNG, GIF = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"GIF89a\x01\0\x01\0"


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("shot.png", GIF, "image/gif"),
        ("shot.txt", PNG, "image/png"),
        ("shot", b"\xff\xd8\xff\xe0\0\x10JFIF", "image/jpeg"),
        ("shot.JPG", b"RIFF\n\0\0\0WEBPVP8 ", "image/webp"),
        # Django keeps an upload of this size in a file.
        pytest.param("shot.gif", PNG + bytes(3_000_000), "image/png", id="large"),
        ("shot.png", b"<html>404 Not Found</html>", "text/plain"),
        ("shot.png", "Résumé".encode("utf-16"), "text/plain"),
        ("shot.png", b"", "text/plain"),
        ("shot.png", b"%PDF-1.7\n", "application/pdf"),
        ("shot.png", b"BM\x3a\0\0\0\0\0", "application/octet-stream"),
        ("photo.jpg", b"\0\0\0\x18ftypheic", "application/octet-stream"),
        ("scan.tiff", b"II*\0", "application/octet-stream"),
        ("prices.csv", b"a;b\r\n\xe9;2\r\n", "text/csv"),
        ("logo.svg", b"<svg/>", "image/svg+xml"),
    ],
)
def test_a_files_type_comes_from_its_bytes(client, session, owner, name, content, expected):
    client.force_login(owner)
    token = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}
    is_image = expected.startswith("image/") and "svg" not in expected
    for url in (f"/drafts/{draft_key(session)}/attach/", "/api/v1/attachments"):
        client.post(url, {"file": SimpleUploadedFile(name, content, "image/png")}, headers=token)
        upload = DraftAttachment.objects.get()
        assert (upload.media_type, upload.file.read()) == (expected, content)
        served = client.get(f"/attachments/{upload.pk}/")["Content-Type"]
        assert served == (expected if is_image else "application/octet-stream")

        taken = take_attachments(upload.draft.place, [upload.pk], by=owner)
        (file,) = prompt_of(send_message(session, "See", attachments=taken, by=owner), "/h").files
        assert file.block().get("mimeType") == (expected if is_image else None)


@pytest.mark.parametrize(
    ("name", "content", "seen_as"),
    [
        ("shot.png", b"Not found", "shot.png.txt"),
        ("shot.webp", b"BM\0", "shot.webp.bin"),
        ("notes.pdf", b"Notes", "notes.pdf.txt"),
        ("shot.txt", GIF, "shot.txt.gif"),
        ("shot.PNG", PNG, "shot.PNG"),
        ("photo.heic", b"\0\0\0\x18ftypheic", "photo.heic"),
        ("main.ts", b"let a", "main.ts"),
    ],
)
def test_the_agent_gets_it_under_a_name_that_does_not_mislead(
    session, owner, name, content, seen_as
):
    upload = attach_file("uploads", SimpleUploadedFile(name, content), by=owner)
    taken = take_attachments("uploads", [upload.pk], by=owner)
    (file,) = prompt_of(send_message(session, "See", attachments=taken, by=owner), "/h").files
    assert file.path.endswith(f"-1-{seen_as}")


@pytest.mark.parametrize(
    "content", [PNG + b"\0\0IDAT\0", b"\xff\xd8\xff\xda\0", b"RIFF\0\1\0\0WEBPVP8 "]
)
def test_an_image_that_was_cut_short_is_refused(client, session, owner, content):
    client.force_login(owner)
    upload = {"file": SimpleUploadedFile("shot.png", content)}
    answer = client.post(f"/drafts/{draft_key(session)}/attach/", upload)
    assert (answer.status_code, DraftAttachment.objects.count()) == (400, 0)
    assert "shot.png is an image that was cut short" in answer.text
