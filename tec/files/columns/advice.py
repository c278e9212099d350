"""Writing the queries that messages suggest, so that they can be pasted into a shell."""

import re
import shlex


def sql_name(name: str) -> str:
    """Return a column's name for SQL. It is quoted unless it cannot be a reserved word."""
    plain = re.fullmatch(r"[a-z]\w*_\w+|status|capacity|filled|market", name, re.I | re.A)
    return name if plain else '"' + name.replace('"', '""') + '"'


def query_flag(query: str) -> str:
    """Return `--query` with its value, in the most readable quotes that a shell leaves alone."""
    if "'" in query and not re.search(r"[$`\\!]", query):
        return '--query "' + query.replace('"', '\\"') + '"'
    return f"--query {shlex.quote(query)}"
