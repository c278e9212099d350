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
    assert "mapped scores" in result.stderr


def test_an_import_names_the_markets_that_it_adds(tec, client, tmp_path):
    client.put_market("la")
    (tmp_path / "c.csv").write_text("worker_id,template_id,probability,market\nv,a,1,la\nw,a,1,l")
    assert "New markets: 'l'." in tec("import", "candidates", "c.csv").stderr
    assert "New markets" not in tec("import", "candidates", "c.csv").stderr
