"""One known cell, written in the layouts of instruments' own exports."""

import numpy as np
import pytest

from config.errors import InputError
from tests.analysis.readers.cell import CELL, assert_is_cell, impedance, noted, read_one, spectrum_rows

EC_LAB = (
    "EC-Lab ASCII FILE\nNb header lines : 11\n\nGalvanostatic Cycling with Potential Limitation\n\n"
    "Acquisition started on : 05/17/2024 09:58:50\nNs                  0                   1\n"
    "Is                  0.000               3.000\nunit Is             mA                  A\n\n"
)
GAMRY = "EXPLAIN\nTAG\t{}\nTITLE\tLABEL\tCell 7\tTest &Identifier\nSAMPLETIME\tQUANT\t1.00000E-001\tPeriod (s)\n"
CHI = (
    "May 17, 2024   09:58:50\nChronopotentiometry\nInstrument Model:  CHI660E\n\nCathodic Current (A) = 3\n"
    "Anodic Current (A) = 3\nHigh E Limit (V) = 2.7\nSegment = 2\n\nTime/sec, Potential/V\n\n"
)
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{}\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\nY_Unit_Label\tVolts\tAmps\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\n"
    "Delta_X\t0,100000\t0,100000\t\n***End_of_Header***\t\t\nX_Value\tcDAQ1Mod1/ai0\tcDAQ1Mod1/ai1\tComment\n"
)
VERSA = (
    "<Application>\nName=VersaStudio\nVersion=2.52.3.0\n</Application>\n\n<Action0>\nLimits1,Value=0\nMass (g)=0\n"
    "</Action0>\n\n<Segment1>\nType=2\nVersion=3\nDefinition=Segment #, Point #, E(V), I(A), Elapsed Time(s), "
    "ADC Sync Input(V), Current Range, Status, E Applied(V), Frequency(Hz), E Real, E Imag, I Real, I Imag, Z Real, "
    "Z Imag, E2(V), Z2 Real, Z2 Imag, AC Amplitude, 0\n{}</Segment1>\n\n<Graph1>\nAnalysis=0\nGridColor=-100\n"
    "YAxisName=Potential (V)\nXAxisName=Time (s)\nWidth=1023\n</Graph1>\n"
)
LETTERS, NEWARE = ("R", "C", "D"), ("Rest", "CC Chg", "CC DChg")
THREE_AMPS = {"current": 3.0}


def commas(text):
    return text.replace(".", ",")


def layered(record, summary):
    """Neware puts a row that sums up each step above its records."""
    lines, step = [], None
    for fields in CELL.fields(states=NEWARE):
        if fields["step"] != step:
            lines.append(summary.format(**fields))
        lines.append(record.format(**fields))
        step = fields["step"]
    return "\n".join(lines) + "\n"


def tektronix_tds():
    facts = ["Record Length,3.700000e+02", "Sample Interval,1.000000e-01", "Trigger Point,1.25e+02", ",", ",", ","]
    facts += ["Source,CH1", "Vertical Units,V", "Vertical Scale,5.000000e-01", "Horizontal Units,s", "Pt Fmt,Y"]
    rows = CELL.rows(",,  {t:.12f},   {v:.5f},").splitlines()
    return "".join(f"{facts[n] if n < len(facts) else ','}{row}\n" for n, row in enumerate(rows))


RECORDS = {
    "biologic": EC_LAB
    + "mode\tox/red\tI Range\ttime/s\tcontrol/V/mA\tEwe/V\tstep time/s\t<I>/mA\tcontrol/V\tcontrol/mA\tx\tR/Ohm\t\n"
    + commas(CELL.rows("1\t1\t39\t{t:.9E}\t{ma:E}\t{v:.7E}\t{step_t:E}\t{ma:.7E}\t0.0E+000\t{ma:E}\t0\t0")),
    "biologic, current only as control": EC_LAB
    + "mode\tox/red\ttime/s\tcontrol/mA\tEwe/V\tI Range\t\n"
    + CELL.rows("1\t1\t{t:.9E}\t{ma:E}\t{v:.7E}\t39"),
    "biologic, current only as charge": "mode\ttime/s\tdq/mA.h\tcontrol/V/mA\tEwe/V\n"
    + "".join(
        f"{1 + (f['i'] <= 0)}\t{f['t']}\t{f['ma'] / 36000}\t{f['ma'] if f['i'] > 0 else f['v']}\t{f['v']}\n"
        for f in CELL.fields()
    ),
    "gamry": GAMRY.format("CHRONOP")
    + "OCVCURVE\tTABLE\t2\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n\t0\t0.25\t8.0E-001\t0.8\n\t1\t0.5\t8.0E-001\t0.8\n"
    + "CURVE\tTABLE\t370\n\tPt\tT\tVf\tIm\tVu\tSig\tIERange\tOver\n\t#\ts\tV vs. Ref.\tA\tV\tV\t#\tbits\n"
    + CELL.rows("\t{n}\t{t:g}\t{v:.5E}\t{i:.5E}\t0.00000E+000\t1.0E+000\t10\t..........a"),
    "arbin": "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,dV/dt,Temperature\n"
    + CELL.rows("{n},{t:.4f},{unix:.0f},{step_t:.4f},{step},1,{i},{v},0,25.1"),
    "arbin, with units": "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V),Aux_Voltage_1(V)\n"
    + CELL.rows("{n},{t:.4f},\t{at:%m/%d/%Y %H:%M:%S}.{milli:03},{step_t:.4f},{i},{v},0.1"),
    "maccor": "Today's Date:\t14 June 2024\tDate of Test:\t17 May 2024, 9:58:50 AM\nProcedure:\tCC.000\n"
    + "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\tDPt Time"
    + "\tACImp/Ohms\tAux #1\t Units\t\n"
    + CELL.rows(
        "{n}\t0\t{step}\t  0d 00:00:{t:g}\t  0d 00:00:{step_t:g}\t0.1\t0.2\t{size:.5f}\t{v:.5f}\t{state}\t0\t"
        "{at:%m/%d/%Y %H:%M:%S}\t0.0\t-2501.7\t C  \t",
        states=LETTERS,
    ),
    "maccor, in minutes": "Today's Date 06/14/2024  Date of Test:\t05/17/2024\t Filename:\tA.010 Procedure: CC.000\n"
    + "Rec#\tCyc#\tStep\tTest (Min)\tStep (Min)\tmAmp-hr\tmAmps\tVolts\tState\tES\tDPt Time\n"
    + CELL.rows("{n}\t0\t{step}\t{min:.8f}\t0\t0\t{ma:g}\t{v}\t{state}\t0\t{at:%m/%d/%Y %I:%M:%S %p}", states=LETTERS),
    "neware, layered": "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time,DChg. Time\n"
    + ",Step Index,Step Type,Step Time,Oneset Volt.(V),End Voltage(V),V1 End Voltage(V),T1 Oneset T(?),T1 End T(?)\n"
    + ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Date,V1(V),T1(?),Aux. Vmax(V)\n"
    + "1,0.0125,0.0125,00:00:15,00:00:15"
    + layered(
        ",,{n},{step_hms},{hms},{i:.5f},{v:.5f},{at:%Y-%m-%d %H:%M:%S},0.0000,26.61,0.0000",
        ",{step},{state},00:00:15,{v},{v},0.0000,26.61,26.61",
    ),
    "neware, step time only": "Record Index,Status,JumpTo,Cycle,Step,Cur(mA),Voltage(V),CapaCity(mAh),"
    + "Relative Time(h:min:s.ms),Absolute Time\n"
    + CELL.rows("{n},{state},1,1,{step},{ma},{v},0,{step_hms},{at:%Y-%m-%d %H:%M:%S}", states=NEWARE),
    "neware, chinese": "数据序号,工步号,工步类型,时间,总时间,电流(A),电压(V),绝对时间\n"
    + CELL.rows(
        "{n},{step},{state},{step_hms},{hms},{i},{v},{at:%Y-%m-%d %H:%M:%S}", states=("搁置", "恒流充电", "恒流放电")
    ),
    "landt": "Index\tTestTime/Sec\tStepTime/Sec\tVoltage/V\tCurrent/mA\tCapacity/mAh\tState\tSysTime\n"
    + CELL.rows("{n}\t{t}\t{step_t:.1f}\t{v}\t{ma}\t0\t{state}\t{at:%Y/%m/%d %H:%M:%S}", states=("R", "C_CC", "D_CC")),
    "basytec": "~Resultfile from Basytec Battery Test System\n~Start of Test: 17.05.2024 09:58:50\n~\n"
    + "~Time[h] DataSet DateTime t-Step[h] Command U[V] I[A] Ah[Ah] T1[°C] State\n"
    + CELL.rows("{h:.10f} {n} {at:%d.%m.%Y %H:%M:%S} 0.0 {state} {v} {i} 0 25.0 1"),
    "digatron": "\nMeasurement ID,585\nStart Time,5/17/2024 9:58:50 AM\nNominal Current, 20\nNominal Voltage, 2.7\n\n"
    + "Time Stamp,Step,Status,Prog Time,Step Time,Procedure,Voltage,Current,Temperature,Capacity,\n"
    + ",,,,,,[V],[A],[C],[Ah],\n"
    + CELL.rows(
        "{at:%m/%d/%Y %I:%M:%S %p},{step},{state},{hms},{step_hms},CC,{v},{i},24.1,0,", states=("PAU", "CHA", "DCH")
    ),
    "novonix": "[Summary]\nNovonix HPC data file\nChannel: 3\n[End Summary]\n[Data]\n"
    + "Date and Time,Cycle Number,Step Number,Run Time (h),Step Time (h),Current (A),Potential (V),Temperature (°C)\n"
    + CELL.rows("{at:%m/%d/%Y %I:%M:%S %p},1,{step},{h:.9f},0,{i},{v},25"),
    "autolab nova": "Potential applied (V);Time (s);WE(1).Potential (V);WE(1).Current (A);Corrected time (s);Index\n"
    + commas(CELL.rows("0;{t};{v};{i};{step_t:.1f};{n}")),
    "versastudio": VERSA.format(CELL.rows("{step},{n},{v},{i},{t},-0.002,5,53,0,0,0,0,0,0,0,0,0,0,0,0")),
    "corrview": "CORRVIEW ASCII\n  Data Points:  370\n  E(Volts)\tI(Amps)\tT(Seconds)\nEnd Comments\n"
    + CELL.rows("{v:E}\t{i:E}\t{t:E}"),
    "battery data format": "test_time_second,voltage_volt,current_ampere,unix_time_second,step_count\n"
    + CELL.rows("{t},{v},{i},{unix:.1f},{step}"),
    "labview": LVM.format("One") + commas(CELL.rows("{t:f}\t{v:f}\t{i:f}")),
    "labview, no x column": LVM.format("No") + commas(CELL.rows("\t{v:f}\t{i:f}")),
    "keithley source meter": "Style,Standard\nAppend Mode,1\nCapacity,100000\nCount,370\nBase Time Seconds,1715939930\n"
    + "Reading,Unit,Range Digits,Disp Digits,Math,Start Group,Limit1 High,Terminal,Value,Unit,Digits,Output,"
    + "Source Limit,Date,Time,Fractional Seconds\n"
    + CELL.rows("{v},Volt DC,20,5.5,F,F,F,Front,{i},Amp DC,10,T,F,{at:%m/%d/%Y},{at:%H:%M:%S},.{milli:03}000"),
    "keysight benchlink": "Name:,Data INSTR 5/17/2024\nTotal Channels:,2\nChannel,Name,Function,Range\n"
    + "101,Cell,DC Voltage,Auto\n121,Load,DC Current,Auto\nScan  Control:,Start Action:,Immediately\n"
    + "Scan,Time,101 <Cell> (VDC),Alarm 101,121 <Load> (ADC),Alarm 121\n"
    + CELL.rows("{n},{at:%m/%d/%Y %H:%M:%S}:{milli:03},{v},0,{i},0"),
    "campbell": '"TOA5","Bench","CR1000","1234"\n"TIMESTAMP","RECORD","CellVolt","Shunt"\n"TS","RN","mV","A"\n'
    + '"","","Smp","Smp"\n'
    + CELL.rows('"{at:%Y-%m-%d %H:%M:%S}.{milli:03}",{n},{mv:.2f},{i}'),
    "tektronix, with a current probe": "Model,MSO2024\nVertical Units,A,V\nLabel,,\nTIME,CH1,CH2\n"
    + CELL.rows("{t:e},{i},{v}"),
    "picoscope": "Time\tChannel A\tChannel B\n(ms)\t(mV)\t(A)\n\n" + CELL.rows("{ms:.4f}\t{mv:.4f}\t{i:.4f}"),
    "arduino serial monitor": "millis,voltage_mV,current_mA\n" + CELL.rows("{ms:.0f},{mv:.2f},{ma:.0f}"),
}
WITHOUT_CURRENT = {
    "ch instruments": (CHI + CELL.rows("{t:.3e}, {v:.5e}"), {}),
    "ch instruments, with holds": (
        CHI + CELL.rows("{t:.3e}, {v:.5e}") + "\nHold Time/sec, Current/A\n\n" + CELL.rows("{t:.3e}, 1.0e-3, "),
        {},
    ),
    "keysight scope": ("x-axis,1\nsecond,Volt\n" + CELL.rows("{t:+.6E},{v:+.6E}"), THREE_AMPS),
    "rigol scope": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6.000000e+00,1.000000e-01\n" + CELL.rows("{n},{v:e},"),
        THREE_AMPS,
    ),
    "siglent scope": (
        "Record Length,Analog:370\nSample Interval,CH1:0.1\nVertical Units,CH1:V\nSource,CH1\nSecond,Volt\n"
        + CELL.rows("{t},{v}"),
        THREE_AMPS,
    ),
    "tektronix scope": (
        "Model,MSO2024\nHorizontal Units,S\nSample Interval,0.1\nVertical Units,V\nLabel,\nTIME,CH1\n"
        + CELL.rows("{t:e},{v}"),
        THREE_AMPS,
    ),
    "tektronix tds": (tektronix_tds(), THREE_AMPS),
    "lecroy scope": (
        "LECROYWS3024,1234,Waveform\nSegments,1,SegmentSize,370\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,17-May-2024 09:58:50,0\nTime,Ampl\n" + CELL.rows("{t},{v}"),
        THREE_AMPS,
    ),
    "graphtec logger": (
        'Vendor,"GRAPHTEC Corporation"\nSampling interval,100ms\nAMP settings\nCH,Signal name,Input,Range,Filter,Span\n'
        'CH1,"CH 1",DC,5V,Off,2.5,-2.5,V\nData\nNumber,Date&Time,ms,CH1,Alarm1-10,AlarmOut\n'
        "NO.,Time,ms,V,A1234567890,A1234\n" + CELL.rows("{n},{at:%Y/%m/%d %H:%M:%S},{milli},+ {v},LLLLLLLLLL,LLLL"),
        THREE_AMPS,
    ),
    "hobo logger": (
        '"Plot Title: cell"\n"#","Date Time, GMT+02:00","Volt, V (LGR S/N: 1067, SEN S/N: 1067)",'
        '"Batt, V (LGR S/N: 1067)"\n' + CELL.rows("{n},{at:%m/%d/%y %I:%M:%S}.{milli:03} {at:%p},{v},3.3"),
        THREE_AMPS,
    ),
    "keithley multimeter": (
        "Style,Standard\nCount,370\nReading,Unit,Range Digits,Math,Channel,Relative Time\n"
        + CELL.rows("{v},Volt DC,10,F,,{t:f}"),
        THREE_AMPS,
    ),
}
SPECTRA = {
    "biologic": EC_LAB
    + "freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg\ttime/s\t<Ewe>/V\tI Range\tRe(Y)/Ohm-1\tIm(Y)/Ohm-1\t\n"
    + commas(spectrum_rows("{f:.7E}\t{re:.7E}\t{minus_im:.7E}\t{mod:E}\t{phase:E}\t{n}\t1.0E+000\t11\t1\t2")),
    "gamry": GAMRY.format("EISGALV")
    + "ZCURVE\tTABLE\n\tPt\tTime\tFreq\tZreal\tZimag\tZsig\tZmod\tZphz\tIdc\tVdc\n"
    + "\t#\ts\tHz\tohm\tohm\tV\tohm\t°\tA\tV\n"
    + spectrum_rows("\t{n}\t{n}\t{f}\t{re}\t{im}\t1\t{mod}\t{phase}\t0\t2.7"),
    "autolab nova": "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)\n"
    + spectrum_rows("{n};{f};{re};{minus_im};{mod};{minus_phase};{n}"),
    "ch instruments": "May 17, 2024   09:58:50\nA.C. Impedance\n\nInit E (V) = 0\nHigh Frequency (Hz) = 1e+4\n\n"
    + "Freq/Hz, Z'/ohm, Z\"/ohm, Z/ohm, Phase/deg\n\n"
    + spectrum_rows("{f:e}, {re:e}, {im:e}, {mod:e}, {phase:.1f}"),
    "zplot": "ZPLOT2 ASCII\n  Date:    10-12-2018\n  Null Configuration:    0,3,0,1,300000,1\n  Data Points:    37\n"
    + "  Freq(Hz)\tAmpl\tBias\tTime(Sec)\tZ'(a)\tZ''(b)\tGD\tErr\tRange\nEnd Comments\n"
    + spectrum_rows("{f:E}\t1.0E-02\t0.0E+00\t{n}\t{re:E}\t{im:E}\t0.0E+00\t0\t3"),
    "versastudio": VERSA.format(spectrum_rows("0,{n},0,-3E-06,{n},-0.002,5,53,0,{f},1,2,3,4,{re},{im},0,0,0,0.02")),
    "powersuite": "Frequency\t Zre\t Zimg\n" + spectrum_rows("{f}\t {re}\t {im}"),
    "zahner": "Number   Frequency/Hz   Impedance/Ohm   Phase/deg   Significance   Time/s\n"
    + spectrum_rows("{n}   {f:.7e}   {mod:.7e}   {phase:.7e}   1.0   {n}"),
    "palmsens": "Date and time:,2024-05-17 09:58:50\nfreq / Hz,neg. Phase / °,Idc / uA,Z / Ohm,Z' / Ohm,Z'' / Ohm\n"
    + spectrum_rows("{f},{minus_phase},0.1,{mod},{re},{minus_im}"),
    "ivium": "Z1 /ohm\tZ2 /ohm\tfreq. /Hz\n" + spectrum_rows("{re}\t{im}\t{f}"),
    "lcr meter": "Frequency [Hz],Rs [mOhm],X [mOhm]\n" + spectrum_rows("{f},{milli_re},{milli_im}"),
    "battery data format": "Frequency / Hz,Real Impedance / ohm,Imaginary Impedance / ohm\n"
    + spectrum_rows("{f},{re},{im}"),
}


@pytest.mark.parametrize("layout", RECORDS)
def test_a_record_is_read_without_options(tmp_path, layout):
    trace = read_one(tmp_path, RECORDS[layout])
    assert_is_cell(trace)
    assert not trace.context.nominal_current


@pytest.mark.parametrize("layout", WITHOUT_CURRENT)
def test_a_record_of_voltage_alone_gets_its_current(tmp_path, layout):
    text, options = WITHOUT_CURRENT[layout]
    trace = read_one(tmp_path, text, **options)
    assert_is_cell(trace)
    assert trace.context.nominal_current


@pytest.mark.parametrize("layout", SPECTRA)
def test_a_spectrum_is_read_without_options(tmp_path, layout):
    np.testing.assert_allclose(read_one(tmp_path, SPECTRA[layout]).impedance, impedance(), rtol=1e-5)


def test_a_shunt_on_a_scope_channel_is_scaled_by_its_unit(tmp_path):
    text = "x-axis,1,2\nsecond,Volt,Volt\n" + "".join(f"{f['t']},{f['v']},{f['i'] / 100}\n" for f in CELL.fields())
    with pytest.raises(InputError, match="the voltage could be"):
        read_one(tmp_path, text)
    assert_is_cell(read_one(tmp_path, text, columns={"voltage": "2", "current": "3"}, units={"current": "100 A"}))


def test_with_a_reference_electrode_the_cell_voltage_is_offered(tmp_path):
    text = EC_LAB + "time/s\tEwe/V\tEce/V\tI/mA\tEwe-Ece/V\t\n" + CELL.rows("{t}\t{v:.2f}\t-0.001\t{ma}\t{v}")
    assert noted(read_one(tmp_path, text), "can choose 'Ewe-Ece/V'")
    assert_is_cell(read_one(tmp_path, text, columns={"voltage": "Ewe-Ece"}))


def test_a_setpoint_that_is_volts_or_milliamperes_by_turns_is_no_current(tmp_path):
    with pytest.raises(InputError, match="no current column"):
        read_one(tmp_path, "time/s\tcontrol/V/mA\tEwe/V\n" + CELL.rows("{t}\t{ma}\t{v}"))


def test_biologics_first_row_has_its_current_and_so_is_no_step(tmp_path):
    text = (
        "mode\ttime/s\tEwe/V\t<I>/mA\tcontrol/mA\n1\t0.1\t2.6\t0\t-50\n1\t0.2\t2.5\t-50\t-50\n1\t0.3\t2.4\t-50\t-50\n"
    )
    trace = read_one(tmp_path, text)
    assert trace.current.tolist() == [-0.05] * 3
    assert noted(trace, "given the setpoint")


def test_a_meter_may_change_its_range(tmp_path):
    rows = (f"{f['t']},{f['v']},V" if f["v"] > 2 else f"{f['t']},{f['mv']:.2f},mV" for f in CELL.fields())
    assert_is_cell(read_one(tmp_path, "Time,Value,Unit\n" + "\n".join(rows), current=3.0))


def test_a_current_per_gram_is_not_taken_for_a_current(tmp_path):
    with pytest.raises(InputError, match="A/kg"):
        read_one(tmp_path, "Time[s],U[V],I[A/kg]\n" + CELL.rows("{t},{v},{i}"))


def test_a_multimeter_set_to_current_gives_no_voltage(tmp_path):
    with pytest.raises(InputError, match="no voltage column"):
        read_one(tmp_path, "Reading,Unit,Relative Time\n" + CELL.rows("{v},Amp DC,{t}"), current=3.0)


def test_an_aborted_gamry_experiment_says_so(tmp_path):
    assert noted(read_one(tmp_path, RECORDS["gamry"] + "EXPERIMENTABORTED\tTOGGLE\tT\tAborted\n"), "aborted")
