"""The hosts that every sandbox with the network `listed` reaches, on the ports of the web.

The wildcards of cloud providers are left out, because anyone can receive data below them.
"""

PORTS = (80, 443)
DEFAULT_HOSTS = {
    "GitHub": (
        *("github.com", "api.github.com", "codeload.github.com", "raw.githubusercontent.com"),
        *("objects.githubusercontent.com", "release-assets.githubusercontent.com"),
        *("media.githubusercontent.com", "github-cloud.githubusercontent.com"),
    ),
    "GitLab, Bitbucket and Codeberg": ("gitlab.com", "bitbucket.org", "codeberg.org"),
    "JavaScript": ("registry.npmjs.org", "registry.yarnpkg.com", "repo.yarnpkg.com", "nodejs.org"),
    "Python": ("pypi.org", "files.pythonhosted.org", "conda.anaconda.org", "repo.anaconda.com"),
    "Rust": ("crates.io", "index.crates.io", "static.crates.io", "static.rust-lang.org"),
    "Go": ("proxy.golang.org", "sum.golang.org"),
    "Java": (
        *("repo.maven.apache.org", "repo1.maven.org"),
        *("services.gradle.org", "plugins.gradle.org", "plugins-artifacts.gradle.org"),
    ),
    "Ruby": ("rubygems.org", "index.rubygems.org"),
    "PHP": ("packagist.org", "repo.packagist.org"),
    ".NET": ("api.nuget.org", "globalcdn.nuget.org"),
    "Dart": ("pub.dev",),
    "Elixir": ("repo.hex.pm", "builds.hex.pm"),
    "Debian, Ubuntu and Alpine": (
        *("deb.debian.org", "security.debian.org", "dl-cdn.alpinelinux.org"),
        *("archive.ubuntu.com", "security.ubuntu.com", "ports.ubuntu.com"),
    ),
}
