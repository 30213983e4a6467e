"""Running the Kotlin halves of the Android benchmarks, which are in android/src/test."""

import os
import subprocess

from android.prepare import TARGET, write_example


def build():
    """Compile the library and its tests, and return their class path."""
    write_example()
    listed = TARGET / "classpath.txt"
    goals = ["test-compile", "dependency:build-classpath", f"-Dmdep.outputFile={listed}"]
    subprocess.run(["mvn", "--batch-mode", "--quiet", "--file", TARGET.parent, *goals], check=True)
    return os.pathsep.join(map(str, [TARGET / "classes", TARGET / "test-classes", listed.read_text()]))


def run(classpath, name, *arguments, options=()):
    """The comma-separated lines that ``name`` prints."""
    command = ["java", *options, "-cp", classpath, f"ecgtorch.{name}", *map(str, arguments)]
    return [line.split(",") for line in subprocess.check_output(command, text=True).splitlines()]
