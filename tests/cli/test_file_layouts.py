def test_layout_flags_reach_the_importer(tec, tmp_path):
    (tmp_path / "copy.tsv").write_text('w1\ta\t-3\t"Big\nw1\tb\t12\t27"\nw2\ta\t7\tplain\n')
    flags = ["--header", "user,template_id,probability,title", "--column", "worker_id=user"]
    counts = tec.json("import", "candidates", "copy.tsv", *flags, "--quotes", "text", "--scores")
    assert (counts["workers"], counts["candidates"]) == (2, 3)


def test_the_simulator_takes_scores_and_a_name_that_only_one_file_has(tec, tmp_path):
    (tmp_path / "c.csv").write_text("worker_id,item,probability\nw1,a,-3\nw1,b,12\n")
    (tmp_path / "d.csv").write_text("template_id,mean_capacity\na,1\nb,1\n")
    result = tec(
        *("simulate", "--candidates", "c.csv", "--demand", "d.csv", "--scores"),
        *("--column", "template_id=item", "--policies", "greedy", "--paths", 1, "--jobs", 1),
    )
    assert "only an order, and not probabilities" in result.stderr


def test_an_import_names_the_markets_that_it_adds(tec, client, tmp_path):
    client.put_market("la")
    (tmp_path / "c.csv").write_text("worker_id,template_id,probability,market\nv,a,1,la\nw,a,1,l")
    assert "New markets: 'l'." in tec("import", "candidates", "c.csv").stderr
    assert "New markets" not in tec("import", "candidates", "c.csv").stderr


def test_a_query_is_read_in_place_of_the_file(tec, tmp_path):
    (tmp_path / "s.csv").write_text("SHIFT,PLACE,CLAIMED_AT\ns1,ward,2026-01-01\ns2,ward,\n")
    query = (
        "SELECT SHIFT AS offering_id, PLACE AS template_id, '2099-03-02T06:00Z' AS starts_at, "
        "1 AS capacity FROM input WHERE CLAIMED_AT IS NULL"
    )
    counts = tec.json("import", "offerings", "s.csv", "--market", "m", "--query", query)
    assert counts["created"] == 1


def test_of_the_simulators_files_a_query_reads_the_demand(tec, tmp_path):
    (tmp_path / "c.csv").write_text("worker_id,template_id,probability\nw1,a,0.5\n")
    (tmp_path / "d.csv").write_text("job,slots\na,1\na,3\n")
    query = "SELECT job AS template_id, avg(slots::INT) AS mean_capacity FROM input GROUP BY 1"
    result = tec(
        *("simulate", "--candidates", "c.csv", "--demand", "d.csv", "--query", query),
        *("--policies", "greedy", "--paths", 1, "--jobs", 1),
    )
    assert result.returncode == 0
