//! Traces as people save them.

use std::io::{Cursor, Write};

use super::*;
use crate::error::Result;
use crate::workload::{Op, Workload};

/// Time in microseconds, operation, key, value size if it is known, and TTL.
type Row = (u64, Op, Vec<u8>, Option<u32>, u32);

fn read(bytes: impl Into<Vec<u8>>) -> Result<Vec<Row>> {
    rows_of(TraceReader::new("t".into(), Box::new(Cursor::new(bytes.into())), &TraceFile::new("t"))?)
}

fn rows_of(mut reader: TraceReader) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    while let Some(record) = reader.next_record()? {
        rows.push((
            record.time_ns / 1000,
            record.op,
            record.key.into(),
            record.has_own_size.then_some(record.value_size),
            record.ttl_s,
        ));
    }
    Ok(rows)
}

fn written(toml: &str, format: Format, compress: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    TraceWriter::new(&Workload::from_toml(toml).unwrap(), format).unwrap().write(&mut bytes, compress).unwrap();
    bytes
}

#[test]
fn every_way_of_saving_gives_the_same_records() {
    let clean = "time_us,op,key,value_size,ttl\n10,set,a b,5,60\n25,get,é,7,0\n";
    let expected = vec![(0, Op::Set, b"a b".into(), Some(5), 60), (15, Op::Get, "é".into(), Some(7), 0)];
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{clean}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(clean.as_bytes()).unwrap();
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', "\n\n,,,,\n"),
        format!("sep=;\n{}", clean.replace(',', ";")),
        clean.replace(',', "\t"),
        clean.replace("10,", "1.00E+01,").replace(",60", ",6.0e1"),
        clean.replace(',', " , "),
        format!("2024 export, by hand\n\n{}", clean.trim_end()),
        clean.lines().skip(1).map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect(),
        "TTL,Key,Note,OP,Value Size,TIME_US\n60,a b,x,SET,5.0,10\n0,é,,GET,7,25\n".into(),
    ];
    let binaries = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        gzip.finish().unwrap(),
    ];
    for variant in
        texts
            .map(String::into_bytes)
            .into_iter()
            .chain(binaries)
            .chain([zstd::encode_all(clean.as_bytes(), 1).unwrap()])
    {
        assert_eq!(read(variant.clone()), Ok(expected.clone()), "{}", variant.escape_ascii());
    }
}

#[test]
fn other_formats_are_detected() {
    let twitter = read("100,k,with,commas,9,0,1,get,0\n101,j,1,20,1,cas,30\n").unwrap();
    assert_eq!(
        twitter,
        [(0, Op::Get, b"k,with,commas".into(), None, 0), (1_000_000, Op::Cas, b"j".into(), Some(20), 30)]
    );

    let monitor = read(concat!(
        "OK\n1700000000.000001 [0 [::1]:5] \"SET\" \"a\\\"\\r\\n\\xff\" \"\\x00b\" \"PX\" \"1500\"\n",
        "1700000000.000002 [0 lua] \"HGET\" \"h\" \"f\"\n1700000000.000004 [0 unix:/s] \"del\" \"x\" \"y\"\n"
    ));
    let deleted = |key: &[u8]| (3, Op::Delete, key.into(), None, 0);
    assert_eq!(monitor.unwrap(), [(0, Op::Set, b"a\"\r\n\xff".into(), Some(2), 2), deleted(b"x"), deleted(b"y")]);

    let keys: Vec<Vec<u8>> =
        read(&b"one\r\n\r\n\" two \"\r\n\x01\xfe 3"[..]).unwrap().into_iter().map(|row| row.2).collect();
    assert_eq!(keys, [&b"one"[..], b" two ", b"\x01\xfe 3"]);
}

/// Each record's operation, value size and TTL.
fn requests_in(text: &str) -> Vec<(Op, Option<u32>, u32)> {
    read(text).unwrap().into_iter().map(|(_, op, _, size, ttl_s)| (op, size, ttl_s)).collect()
}

#[test]
fn twitters_conditional_and_partial_writes_keep_their_meaning() {
    let rows = [
        "5,1,add,60",
        "6,1,replace,30",
        "0,1,gets,0",
        "7,1,cas,9",
        "2,1,append,0",
        "3,1,prepend,0",
        "0,1,incr,0",
        "4,1,decr,0",
    ];
    let expected = [
        (Op::Add, Some(5), 60),
        (Op::Replace, Some(6), 30),
        (Op::Get, None, 0),
        (Op::Cas, Some(7), 9),
        (Op::Append, Some(2), 0),
        (Op::Append, Some(3), 0),
        (Op::Incr, None, 0),
        (Op::Incr, Some(4), 0),
    ];
    assert_eq!(requests_in(&rows.map(|row| format!("100,k,1,{row}\n")).concat()), expected);
}

#[test]
fn a_monitor_capture_gives_conditional_writes_counters_and_expiries() {
    let cases = [
        ("SET k abc EX 5 NX", (Op::Add, Some(3), 5)),
        ("set k ab xx px 1001", (Op::Replace, Some(2), 2)),
        ("SET nx xx", (Op::Set, Some(2), 0)),
        ("SETNX k a", (Op::Add, Some(1), 0)),
        ("MSETNX k abcd", (Op::Add, Some(4), 0)),
        ("APPEND k abcde", (Op::Append, Some(5), 0)),
        ("INCR k", (Op::Incr, None, 0)),
        ("INCRBY k 10", (Op::Incr, None, 0)),
        ("DECR k", (Op::Incr, None, 0)),
        ("DECRBY k 10", (Op::Incr, None, 0)),
        ("EXPIRE k 60 GT", (Op::Touch, None, 60)),
        ("PEXPIRE k 2500", (Op::Touch, None, 3)),
        ("EXPIRE k 0", (Op::Delete, None, 0)),
        ("PEXPIRE k -1", (Op::Delete, None, 0)),
        ("TOUCH k", (Op::Touch, None, 0)),
    ];
    for (command, expected) in cases {
        assert_eq!(requests_in(&format!("1.0 [0 a] \"{}\"\n", command.replace(' ', "\" \""))), [expected], "{command}");
    }
}

#[test]
fn a_written_trace_has_a_ttl_where_the_request_sends_one() {
    let ttls_s = [
        ("add", Op::Add, 60),
        ("replace", Op::Replace, 60),
        ("append", Op::Append, 0),
        ("incr", Op::Incr, 0),
        ("touch", Op::Touch, 60),
        ("cas", Op::Cas, 60),
        ("insert", Op::Set, 60),
    ];
    for (name, op, ttl_s) in ttls_s {
        let csv = written(&format!("requests = 1\nttl = '1m'\nvalue_size = 8\nmix = '{name}'"), Format::Csv, false);
        assert_eq!(requests_in(&String::from_utf8(csv).unwrap()), [(op, Some(8), ttl_s)], "{name}");
    }
}

#[test]
fn a_bad_record_is_reported_with_its_position() {
    let header = "time_us,op,key,value_size,ttl\n";
    let oracle = written("requests = 3", Format::OracleGeneral, false);
    let packed = written("requests = '50k'", Format::Csv, true);
    let cases: [(Vec<u8>, &str); 15] = [
        ("time_us;op;key\n1.234;get;k".into(), "could mark a fraction or thousands"),
        ("time_us,op,key\n1.7E+15,get,k".into(), "line 2: the time '1.7E+15'"),
        ("NaN,k,1,2,3,get,0\n1,k,1,2,3,get,0".into(), "line 1: the time 'NaN'"),
        (format!("{header}1,get,\"two\nlines\",1,0\n\n2,get,k").into(), "line 5: there are 3 fields"),
        (format!("{header}1,fetch,k,1,0").into(), "line 2: the operation 'fetch' is unknown"),
        (format!("{header}1,get,k,\"1,234\",0").into(), "line 2: the value size '1,234'"),
        (format!("{header}1,get,\"k,1,0\n2,get,k,1,0").into(), "line 2: a quote is never closed"),
        (
            format!("{header}1,get,{}", "k".repeat(2 << 20)).into(),
            "line 2: the record is longer than the limit of 1MiB",
        ),
        (header.into(), "holds no request"),
        ("time_us,op,key,size,ttl\n".into(), "the column 'size' is unknown"),
        ("when,what\n1,2\n".into(), "no known header"),
        ("1,k,1,2\n1,k,1,2,3,get,0\n".into(), "line 1: there are 4 fields"),
        ("1.0 [0 a] \"GET\" \"k\"\n2.0 [0 a] \"GET\" \"k".into(), "line 2: an argument's quotes"),
        (oracle[..60].into(), "record 3 (byte 48): the file is cut short"),
        (packed[..packed.len() - 9].into(), "cut short or damaged"),
    ];
    for (bytes, words) in cases {
        let error = read(bytes).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn written_traces_hold_the_streams_very_requests() {
    let toml = "seed = 1\nrate = '100k'\nrequests = '300k'\nprefix = \" a,\\\"b\\n\"\nttl = '1m'\nmix = 'get=3,set=1,delete=1'";
    let mut stream = Workload::from_toml(toml).unwrap().requests().unwrap();
    let mut key = Vec::new();
    let csv = read(written(toml, Format::Csv, true)).unwrap();
    let oracle = written(toml, Format::OracleGeneral, false);
    assert_eq!((csv.len(), read(oracle.clone()).unwrap().len()), (300_000, 300_000));
    for row in &csv {
        let request = stream.next().unwrap();
        stream.write_key(&request, &mut key);
        let ttl_s = if request.op == Op::Set { 60 } else { 0 };
        assert_eq!(*row, (request.due_ns / 1000, request.op, key.clone(), Some(stream.value_size(&request)), ttl_s));
    }
    let mut next_use = std::collections::HashMap::new();
    for (index, (row, record)) in csv.iter().zip(oracle.chunks(24)).enumerate().rev() {
        assert_eq!(record[16..], next_use.insert(&row.2, index as i64 + 1).unwrap_or(-1).to_le_bytes());
        assert_eq!(record[12..16], (row.2.len() as u32 + row.3.unwrap()).to_le_bytes());
    }
}

fn read_as(file: &TraceFile, text: &str) -> Result<Vec<Row>> {
    rows_of(TraceReader::new("t".into(), Box::new(Cursor::new(text.to_owned())), file)?)
}

#[test]
fn metas_rows_stand_for_several_requests_in_each_years_layout() {
    let layouts = [
        "key,op,size,op_count,key_size\n7,GET,0,2,40\n7,SET_LEASE,82,1,40\n8,GET,9,0,40\n7,DELETE,0,1,40\n",
        "key,op,size,op_count,key_size,ttl\n7,GET,0,2,40,0\n7,SET,82,1,40,0\n7,DELETE,0,1,40,0\n",
        "op_time,key,key_size,op,op_count,size,cache_hits,ttl,usecase,sub_usecase\n\
         5,7,40,GET_LEASE,2,0,0,0,1,1\n5,7,40,SET,1,82,0,0,1,1\n5,7,40,DELETE,1,0,0,0,1,1\n",
    ];
    let expected = [(Op::Get, None, 0), (Op::Get, None, 0), (Op::Set, Some(82), 0), (Op::Delete, None, 0)];
    for text in layouts {
        assert_eq!(requests_in(text), expected, "{text}");
        let mut reader = TraceReader::new("t".into(), Box::new(Cursor::new(text)), &TraceFile::new("t")).unwrap();
        assert_eq!(
            reader.next_record().unwrap().map(|record| (record.key_size, record.was_hit)),
            Some((40, Some(false)))
        );
        assert_eq!((reader.format(), reader.warnings().len()), (Format::Kvcache, 1));
    }
}

#[test]
fn a_watch_log_is_put_in_order_and_loses_the_servers_own_lookups() {
    let log = "OK\n\
        ts=100.40 gid=3 type=item_get key=u%3A8 status=not_found clsid=0 cfd=24 size=0\n\
        ts=100.42 gid=4 type=item_store key=u%3A8 status=stored cmd=set ttl=300 clsid=4 cfd=24 size=100\n\
        ts=100.5 gid=1 type=item_get key=u%3A8 status=not_found clsid=0 cfd=25 size=0\n\
        skipped=7\n\
        ts=100.100000 gid=12 type=item_get key=u%3A8 status=found clsid=4 cfd=24 size=100\n\
        ts=100.100900 gid=13 type=item_store key=u%3A8 status=stored cmd=append ttl=299 clsid=4 cfd=24 size=103\n\
        ts=101.0 gid=14 type=item_get key=u%3A8 status=found clsid=4 cfd=25 size=103\n";
    let rows = [
        (0, Op::Get, None, 0),
        (37, Op::Set, Some(100), 300),
        (100_895, Op::Append, Some(3), 0),
        (999_995, Op::Get, Some(103), 0),
    ];
    assert_eq!(read(log).unwrap(), rows.map(|(time_us, op, size, ttl_s)| (time_us, op, b"u:8".to_vec(), size, ttl_s)));
    assert!(read(&log[..log.len() - 40]).unwrap_err().to_string().contains("line 8: this is not a whole line"));
}

#[test]
fn any_delimited_file_is_read_by_the_names_of_its_columns() {
    let expected = [(0, Op::Get, b"a".to_vec(), Some(5), 0), (2_000_000, Op::Get, b"b".to_vec(), Some(7), 0)];
    let cases = [
        ("time,key,size", "1 a 5\n3   b  7\n"),
        ("time,id,size", "time id size\n1 a 5\n3 b 7\n"),
        ("-,key,time_ms,size", "x|a|1000|5\ny|b|3000|7\n"),
        ("key=URL,size=Bytes sent,time=1", "when\turl\tbytes sent\n1\ta\t5\n3\tb\t7\n"),
        ("time,op,key,size", "1;R;a;5;more\n3;read;b;7;more\n"),
    ];
    for (columns, text) in cases {
        let file = TraceFile { columns: Some(columns.parse().unwrap()), ..TraceFile::new("t") };
        assert_eq!(read_as(&file, text).unwrap(), expected, "{columns}");
    }
    let file = TraceFile { columns: Some("time,key".parse().unwrap()), ..TraceFile::new("t") };
    for (text, words) in [
        ("1700000000000,a\n", "give its unit"),
        ("1,a\n2,b,c\n3,d\n", "line 2: there are 3"),
        ("a\n", "no column 2"),
        ("size,key\n5,a\n", "is headed 'size'"),
    ] {
        assert!(read_as(&file, text).unwrap_err().to_string().contains(words), "{text}");
    }
}

#[test]
fn an_unknown_layout_is_refused_with_the_option_that_would_help() {
    let cases = [
        "1 17 500\n2 18 600\n",
        "time id size\n1 17 500\n",
        "1|17|500\n2|18|600\n",
        "get a 5\nget b 7\n",
        "{\"key\":\"a\"}\n{\"key\":\"b\"}\n",
        "key\na\nb\n",
        "1668757755,SET,82,1,40\n68757755,GET,0,1,40\n1665497896,GET,169,18,78\n97896,GET,169,2,78\n",
    ];
    for text in cases {
        assert!(read(text).unwrap_err().to_string().contains("--columns"), "{text}");
    }
    assert!(read("*2\r\n$3\r\nGET\r\n$1\r\na\r\n").unwrap_err().to_string().contains("skewer capture"));
}

#[test]
fn typed_commands_are_read_as_commands_and_databases_stay_apart() {
    let typed = read("SET a \"b c\" EX 5\nGET a\nSELECT 2\nGET a\nCONFIG SET x y\n").unwrap();
    let row = |op, key: &str, size, ttl_s| (0, op, key.into(), size, ttl_s);
    let expected: [Row; 3] =
        [row(Op::Set, "a", Some(3), 5), row(Op::Get, "a", None, 0), row(Op::Get, "db2:a", None, 0)];
    assert_eq!(typed, expected);
    let monitor = "1.0 [0 c] \"PING\"\n1.0 [7 c] \"SET\" \"a\" \"b c\" \"EX\" \"5\"\n1.0 [7 c] \"GET\" \"a\"\n\
                   1.0 [2 c] \"GET\" \"a\"\nError: Server closed the connection\n";
    assert_eq!(read(monitor).unwrap(), expected);
}

#[test]
fn a_first_line_is_a_header_only_if_nothing_in_it_is_a_number() {
    let named = |columns: &str| TraceFile { columns: Some(columns.parse().unwrap()), ..TraceFile::new("t") };
    assert!(read_as(&named("time,key,size"), "1,a,x\n2,b,10\n").unwrap_err().to_string().contains("line 1"));
    assert_eq!(read_as(&named("key=2"), "ts,URL\n1,a\n").unwrap().len(), 1);
    assert_eq!(read_as(&named("key=2"), "x,a\ny,7\n").unwrap().len(), 2);
}

#[test]
fn getex_reads_and_sets_the_ttl() {
    let expected: [Row; 2] = [(0, Op::Get, "a".into(), None, 0), (0, Op::Touch, "a".into(), None, 900)];
    assert_eq!(read("GETEX a EX 900\n").unwrap(), expected);
}
