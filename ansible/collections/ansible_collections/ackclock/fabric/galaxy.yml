---
namespace: ackclock
name: fabric
version: 1.1.0
readme: README.md
authors:
  - The ackclock authors
description: Tests a network fabric with ackclock, from many hosts at one moment
license:
  - BSD-3-Clause
repository: https://example.invalid/ackclock
tags:
  - linux
  - networking
build_ignore:
  - .mypy_cache
  - .cache
