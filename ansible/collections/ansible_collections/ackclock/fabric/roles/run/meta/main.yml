---
galaxy_info:
  standalone: false
  author: The ackclock authors
  description: Runs one traffic pattern on the play's hosts, and merges the results
  license: BSD-3-Clause
  min_ansible_version: "2.14"
  platforms:
    - name: Debian
      versions: [all]
