"""Making the files that a test hands to the package."""

import zipfile


def write_files(folder, files):
    """Write a mapping of relative paths to contents into `folder`, and return the last file's path.

    Text is saved as UTF-8 with its line endings unchanged, so a file has the same bytes on every
    platform.
    """
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(as_bytes(content))
    return path


def as_bytes(content):
    """Return text as UTF-8, and bytes as they are."""
    if isinstance(content, str):
        return content.encode()
    return content


def rewrite_archive(source, target, member, change):
    """Copy an archive to `target` with one member changed, and return `target`.

    `change` maps the member's bytes to new ones. The copy is a well-formed ZIP file with correct
    checksums, as a faulty writer would leave it.
    """
    with zipfile.ZipFile(source) as original, zipfile.ZipFile(target, "w") as copy:
        for name in original.namelist():
            content = original.read(name)
            if name == member:
                content = change(content)
            copy.writestr(name, content)
    return target
