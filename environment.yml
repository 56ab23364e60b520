# Gazebo Jetty, its Python bindings, and a compiler for the system that makes it wait for PX4.
# PX4 is not on conda-forge: see docs/gazebo.md.
#
#   micromamba create --file environment.yml
name: sttr-gazebo
channels:
  - conda-forge
dependencies:
  - gz-sim=10
  - gz-transport-python=15
  - gz-msgs-python=12
  - cxx-compiler
