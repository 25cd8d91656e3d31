name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # Node 24 is here for the package's tests, since users get other dependencies on it.
        node: [20, 24]
    # Debian 12 has the PostgreSQL and MariaDB that the README names. The runner's own MySQL would conflict with MariaDB.
    container:
      image: node:${{ matrix.node }}-bookworm
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          # The compatibility tests build release 0.1.0 from its commit.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: bash .ci/run

  # One job for each pass of scripts/test-versions.ts, which installs the pass's Node. Most tests use the service.
  # The tests that crash or configure a server start their own, of the same version, from conda-forge.
  versions:
    name: ${{ matrix.target }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - {target: postgres-13, postgres: "postgres:13"}
          - {target: postgres-18, postgres: "postgres:18"}
          - {target: mysql-8.0, mysql: "mysql:8.0"}
          - {target: mysql-9, mysql: "mysql:9"}
          - {target: sqlite}
    # A service without an image is not started.
    services:
      postgres:
        image: ${{ matrix.postgres }}
        env:
          POSTGRES_PASSWORD: throwaway-secret
          TZ: Asia/Kathmandu
        ports: ["5432:5432"]
        options: --health-cmd "pg_isready --host 127.0.0.1" --health-interval 2s --health-retries 60
      mysql:
        image: ${{ matrix.mysql }}
        env:
          MYSQL_ROOT_PASSWORD: throwaway-secret
          MYSQL_DATABASE: test
          TZ: Asia/Kathmandu
        ports: ["3306:3306"]
        options: --health-cmd "mysqladmin ping --host 127.0.0.1" --health-interval 2s --health-retries 60
    env:
      TASK_CLI_TEST_REQUIRE_ALL: "1"
      TASK_CLI_TEST_POSTGRES_URL: postgres://postgres:throwaway-secret@127.0.0.1:5432/postgres
      TASK_CLI_TEST_MYSQL_URL: mysql://root:throwaway-secret@127.0.0.1:3306/test
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          cache: npm
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - if: matrix.postgres
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends pgbouncer
      - if: matrix.target == 'sqlite'
        run: bash .ci/install-promtool
      - run: npm run test:versions -- ${{ matrix.target }}
      # The check job runs the ORMs on SQLite, MariaDB and its own PostgreSQL.
      - if: matrix.postgres || matrix.mysql
        run: npm run test:orms
        env:
          TASK_CLI_TEST_DATABASES: ${{ matrix.postgres && 'postgres' || 'mysql' }}
          TASK_CLI_TEST_REQUIRE_ALL: "0"
