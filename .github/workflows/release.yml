# Builds the binaries for a version's tag, and attaches them to a draft release. This workflow is
# checked with actionlint, but has never been run.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          # For a Raspberry Pi with a 64-bit system.
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
    runs-on: ${{ matrix.runner }}
    # The binaries need a C library as new as this image's, so they run on Debian 12 and later.
    container: rust:1.95-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: cargo build --release --locked
      - name: Pack the binary with its licences, settings and completions
        env:
          NAME: corkwatch-${{ github.ref_name }}-${{ matrix.target }}
        run: |
          mkdir -p "$NAME/completions"
          cp target/release/corkwatch README.md LICENSE-* config/corkwatch.toml config/corkwatch.service "$NAME"
          for shell in bash fish zsh; do
            "$NAME/corkwatch" completions "$shell" >"$NAME/completions/corkwatch.$shell"
          done
          tar --create --gzip --file "$NAME.tar.gz" "$NAME"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: corkwatch-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: sha256sum corkwatch-*.tar.gz >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag corkwatch-*.tar.gz SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
