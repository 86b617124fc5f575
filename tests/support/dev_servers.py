"""A project with a real Vite and a real Django dev server, which needs no registry to set up."""

import shutil
import tarfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from django.conf import settings
from filelock import FileLock

from tests.support import npm

VITE = "8.4.6"
ENVIRONMENT = {
    "setup_script": "tar -xzf packages.tgz -C ~",
    "services": [
        {
            "name": "vite",
            "command": "node ~/node_modules/vite/bin/vite.js --port $PORT",
            "port": 15173,
        },
        {
            "name": "django",
            "command": "PYTHONPATH=~/python python3 manage.py runserver $PORT",
            "port": 18000,
        },
    ],
}
INDEX = '<!doctype html><html lang="en"><title>App</title><h1></h1><input aria-label="Note">'
MAIN = """import { greeting } from "./greeting.js";
const show = (module) => (document.querySelector("h1").textContent = module.greeting);
show({ greeting });
import.meta.hot.accept("./greeting.js", show);
"""
MANAGE = """import os, sys
os.environ["DJANGO_SETTINGS_MODULE"] = "app"
sys.dont_write_bytecode = True
from django.core.management import execute_from_command_line
execute_from_command_line()
"""
APP = """from django.http import HttpResponse
from django.middleware.csrf import get_token
from django.shortcuts import redirect
from django.urls import path
from words import GREETING

DEBUG, SECRET_KEY, ROOT_URLCONF, USE_I18N, USE_TZ = True, "key", "app", False, False
MIDDLEWARE = [
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
]

def home(request):
    if request.method == "POST":
        response = redirect(request.build_absolute_uri("/welcome/"))
        response.set_cookie("name", "Ada", samesite="Lax")
        return response
    token = f'<input type="hidden" name="csrfmiddlewaretoken" value="{get_token(request)}">'
    return HttpResponse(f'<form method="post">{token}<button>Sign in</button></form>')

def welcome(request):
    return HttpResponse(f"<h1>{GREETING}, {request.COOKIES['name']}</h1>")

urlpatterns = [path("", home), path("welcome/", welcome)]
"""


def project_files():
    return {
        ".gitignore": "node_modules/\n__pycache__/\n.vite/\n",
        "index.html": f'{INDEX}<script type="module" src="/main.js"></script>',
        "main.js": MAIN,
        "greeting.js": 'export const greeting = "Hello from Vite";\n',
        "manage.py": MANAGE,
        "app.py": APP,
        "words.py": 'GREETING = "Hello"\n',
        "packages.tgz": _packages().read_bytes(),
    }


def _packages():
    path = Path(settings.FOUNDRY_TOOLS, f"vite-{VITE}-django-{version('django')}.tgz")
    vite = npm.installed(f"vite-{VITE}", f"vite@{VITE}")
    with FileLock(path.with_name(f".{path.name}.lock")):
        if not path.exists():
            with tarfile.open(draft := path.with_suffix(".draft"), "w:gz", compresslevel=1) as tar:
                tar.add(vite / "node_modules", "node_modules", filter=_if_needed)
                for name in ("django", "asgiref", "sqlparse"):
                    folder = Path(import_module(name).__file__).parent
                    tar.add(folder, f"python/{name}", filter=_if_needed)
            shutil.move(draft, path)
    return path


def _if_needed(member):
    unused = ("__pycache__", "LC_MESSAGES", "-musl", "contrib/admin", "contrib/gis")
    return None if any(part in member.name for part in unused) else member
