# Flies the scenarios in the built-in world, and keeps the reports. Started by hand, it also flies them on PX4.
name: SITL

on:
  push:
  pull_request:
  workflow_dispatch:
    inputs:
      px4:
        description: A PX4 release that has a px4-gazebo package, to fly on Gazebo too. Empty skips that job.
        default: v1.18.0

permissions:
  contents: read

env:
  # sttr-sitl is not on PyPI. SOURCE is git+https://HOST/OWNER/REPO@TAG, or the path of a wheel in this repository.
  # Keep it here: a pull request from a fork can read no repository variable and no secret.
  SOURCE: ""

jobs:
  fly:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install software OpenGL
        run: sudo apt-get update && sudo apt-get install -y libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri
      - name: Install sttr-sitl
        run: pip install "${SOURCE:?Fill in SOURCE in .github/workflows/sitl.yml}" pytest
      - name: Fly
        run: pytest --sitl-out runs
      - name: Keep the reports
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v5
        with:
          name: sitl-runs
          path: runs

  # The same tests on Gazebo and PX4, from their released packages. Nothing is built but sttr-sitl's lockstep system.
  # THIS JOB HAS NOT BEEN TRIED ON A HOSTED RUNNER.
  # To run it on every push, remove its `if` line and write the release in place of ${{ inputs.px4 }}.
  px4:
    if: ${{ inputs.px4 }}
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install Gazebo Harmonic and software OpenGL
        run: |
          key=/usr/share/keyrings/gazebo.gpg
          sudo curl --fail --silent --show-error --location https://packages.osrfoundation.org/gazebo.gpg --output "$key"
          echo "deb [signed-by=$key] https://packages.osrfoundation.org/gazebo/ubuntu-stable noble main" |
            sudo tee /etc/apt/sources.list.d/gazebo.list
          sudo apt-get update
          sudo apt-get install -y gz-harmonic python3-gz-transport13 python3-gz-msgs10 g++ \
            libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri
      - name: Install PX4
        env:
          GH_TOKEN: ${{ github.token }}
          RELEASE: ${{ inputs.px4 }}
        run: |
          gh release download "$RELEASE" --repo PX4/PX4-Autopilot --pattern 'px4-gazebo_*noble_amd64.deb' --dir "$RUNNER_TEMP"
          sudo apt-get install -y "$RUNNER_TEMP"/px4-gazebo_*.deb
      - name: Install sttr-sitl
        run: pip install "${SOURCE:?Fill in SOURCE in .github/workflows/sitl.yml}" pytest
      - name: Look for what is missing
        run: sttr-sitl doctor --sim gazebo
      - name: Fly
        run: pytest --sitl-sim gazebo --sitl-out runs
      - name: Keep the reports
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v5
        with:
          name: px4-runs
          path: runs
