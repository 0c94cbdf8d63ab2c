"""The build backend of the checkout's top folder: setuptools, run on this folder."""
import os

from setuptools.build_meta import *  # noqa: F401, F403

os.chdir(os.path.dirname(os.path.abspath(__file__)))
