"""Installing the package, on hosts whose /usr, /etc and /var are overlays.

The package is a small one around the build's program. ACKCLOCK_DEB names a real one instead.
"""

import os
import shutil

from lab import ACKCLOCK

CONTROL = """\
Package: ackclock
Version: 1.1.0
Architecture: all
Maintainer: The ackclock authors <ackclock@example.invalid>
Description: the build's program
"""


def make_repository(lab):
    repository, tree = lab.directory / "repository", lab.directory / "package"
    repository.mkdir()
    deb = repository / "ackclock.deb"
    if real := os.environ.get("ACKCLOCK_DEB"):
        shutil.copy(real, deb)
    else:
        for folder in ("DEBIAN", "usr/bin"):
            (tree / folder).mkdir(parents=True)
        (tree / "DEBIAN/control").write_text(CONTROL)
        lab.configure("strip", "-o", tree / "usr/bin/ackclock", ACKCLOCK)
        lab.configure("dpkg-deb", "-Znone", "--build", tree, deb)
    index = lab.configure("env", "-C", repository, "dpkg-scanpackages", ".")
    (repository / "Packages").write_text(index)
    return deb


def add_bare_host(fabric, name, repository, **variables):
    """One whose only source of packages is that folder."""
    host = fabric.add(name, overlays="/usr /etc /var", **variables)
    for folder in ("/usr", "/etc", "/var"):
        assert host.run("stat", "--file-system", "--format=%T", folder) == "overlayfs\n"
    host.run("sh", "-euc", f"""
        rm -rf /etc/apt/sources.list.d/* /var/lib/apt/lists/* /var/lib/apt/periodic/*
        rm -f /usr/bin/ackclock /usr/local/bin/ackclock /var/lib/man-db/auto-update
        echo 'deb [trusted=yes] file:{repository} ./' >/etc/apt/sources.list
    """)
    return host


def test_the_package_comes_from_a_file_or_by_name_and_a_missed_expectation_fails(fabric):
    deb = make_repository(fabric.lab)
    hosts = [
        add_bare_host(fabric, "from-file", deb.parent, ackclock_deb=deb),
        add_bare_host(fabric, "by-name", deb.parent),
    ]
    run = fabric.run(program="ackclock", time=1, expect=["goodput>1G"], status=2)

    for host in hosts:
        assert host.run("dpkg-query", "--search", "/usr/bin/ackclock").startswith("ackclock:")
    assert set(run.rates) == {("from-file", "by-name")}
    assert run.summary["status"] == "missed" and not run.failed_at
    assert "FAIL goodput>1G" in fabric.plays[0].stdout
