import re

import pytest

import harness
from tests.support import PUBLIC, needs_public_data


def format_series(tag, *numbers):
    return f"<{tag}>{''.join(f'<values>{number}</values>' for number in numbers)}</{tag}>"


def format_item(item, centre, setup_cost):
    reference = f'plantId="1" workCenterId="{centre}"'
    routing = f"""<productionRouting itemId="{item}" leadTime="0">
        <workCenters><workCenterReference {reference}/></workCenters></productionRouting>"""
    characteristic = f"""<productionCharacteristic itemId="{item}"><workCenter {reference}/>
        {format_series("unitCapacityConsumption", 2, 2)}{format_series("setupTime", 1, 1)}
        {format_series("fixedSetupCost", setup_cost, 9)}</productionCharacteristic>"""
    inventory = f"""<inventory itemId="{item}" initialInventory="1"><inventoryBalanceRule/>
        {format_series("unitUsageCost", 3, 3)}</inventory>"""
    return routing, characteristic, inventory


ROUTINGS, CHARACTERISTICS, INVENTORIES = map(
    "".join, zip(format_item(7, 2, 20), format_item(5, 1, 10), strict=True)
)
DOCUMENT = f"""<?xml version="1.0" encoding="utf-8"?>
<lotSizingInstance><supplyChain planningHorizon="2">
<items><item id="5"/><item id="7"/></items>
<componentRequirements><componentRequirement parentItemId="5" componentItemId="7" quantity="2"/>
</componentRequirements>
<plants><plant id="1"><workCenters>
<workCenter id="1">{format_series("capacityConstraint", 50, 60)}</workCenter>
<workCenter id="2">{format_series("capacityConstraint", 30, 30)}
{format_series("additionalCapacity", 11, 11)}{format_series("additionalCapacityCost", 8, 8)}
</workCenter></workCenters></plant></plants>
<suppliers/>
<productionRoutings>{ROUTINGS}</productionRoutings>
<productionCharacteristics>{CHARACTERISTICS}</productionCharacteristics>
<inventories>{INVENTORIES}</inventories>
<demands><demand itemId="5"><quantities>4</quantities><quantities>6</quantities></demand></demands>
</supplyChain><tags><tag>CLSP</tag></tags><comment/></lotSizingInstance>"""
LABELLED = """Modelname
12
NumberOfPeriods,Items,Resources
2 2 2
SetupCost,HoldingCost,LeadTime,InitialInventory,NameOfItem
10 3 0 1 front wheel
20 4 1 12 spoke
BOM(c_ij=NumberOfItems_i_NecessaryToProduceItem_j)
0 0
2 0
ExternalDemandForEachItemAndPeriod
4 6
0 0
CapacityLimitsForEachResourceAndPeriod
50 60
30 30
CapacityNeedsForProductionForEachResourceAndItem
2 0
0 2
CapacityNeedsForSetupForEachResourceAndItem
1 0
0 1
OverTimeCostsForEachResource
7 8
"""


def build_instance(first_resource=None, **keys):
    resources = {
        "R1": {"capacity": [50, 60], "unit_time": {1: 2}, "setup_time": {1: 1}},
        "R2": {"capacity": 30, "overtime_cost": 8, "unit_time": {2: 2}, "setup_time": {2: 1}},
    }
    resources["R1"] |= first_resource or {}
    common = {"demand": [[4, 6], [0, 0]], "bill_of_materials": {1: {2: 2}}, "resources": resources}
    return harness.Instance(**common, **keys)


def test_lsdm_gives_the_instance_of_its_elements(write):
    keys = {"setup_cost": [[10, 9], [20, 9]], "holding_cost": 3, "initial_stock": 1}
    assert harness.read(write("a.xml", DOCUMENT)).id == build_instance(**keys).id
    linked = write("b.xml", DOCUMENT.replace(">CLSP<", ">CLSPL<"))
    assert harness.read(linked).id == build_instance(**keys, carry_over=True).id


def test_lsdm_overtime_is_unlimited_if_the_comment_says_so(write):
    comment = "<comment>A bound that is intended never to bind.</comment>"
    text = DOCUMENT.replace(">11<", ">0<").replace("<comment/>", comment)
    assert harness.read(write("a.xml", text)).id == harness.read(write("b.xml", DOCUMENT)).id


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<suppliers/>", '<suppliers><supplier id="1"/></suppliers>', "suppliers is not modelled"),
        ("<inventoryBalanceRule/>", format_series("safetyStock", 1, 1), "safetyStock is not"),
        ('leadTime="0"', 'yield="0.9"', "yield is not modelled"),
        ("</plants>", '<plant id="2"/></plants>', "there are 2 of plants/plant"),
        ('Routing itemId="7"', 'Routing itemId="5"', "itemId 5 is repeated"),
        ('demand itemId="5"', 'demand itemId="6"', "itemId 6 is not an item's id"),
        ("<quantities>6</quantities>", "", "1 values for 2 periods"),
        (">6<", ">-6<", "quantities is '-6'"),
        (">11<", ">10<", "additionalCapacity may bind.*Raise it to 11"),
        ("</lotSizingInstance>", "", "not valid XML"),
        ("<lotSizingInstance>", '<!DOCTYPE a [<!ENTITY b "4">]><lotSizingInstance>', "DOCTYPE"),
    ],
)
def test_lsdm_refuses_what_it_does_not_model(write, old, new, message):
    with pytest.raises(harness.InputError, match=rf"a\.xml.*{message}"):
        harness.read(write("a.xml", DOCUMENT.replace(old, new)))


def test_tempelmeier_buschkuehl_gives_the_instance_of_its_blocks(write):
    instance = harness.read(write("a.dat", LABELLED))
    per_item = {"setup_cost": [[10], [20]], "holding_cost": [[3], [4]], "lead_time": [[0], [1]]}
    expected = build_instance({"overtime_cost": 7}, **per_item, initial_stock=[[1], [12]])
    assert (instance.id, instance.item_names) == (expected.id, ("front wheel", "spoke"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ExternalDemand", "Demand", "line 11: the heading ExternalDemand is missing"),
        ("50 60", "50", "line 15: the block CapacityLimits needs 2 number"),
        ("7 8\n", "7 8\n9 9\n", "line 25: the file goes on"),
    ],
)
def test_tempelmeier_buschkuehl_names_an_invalid_line(write, old, new, message):
    with pytest.raises(harness.InputError, match=re.escape(message)):
        harness.read(write("a.dat", LABELLED.replace(old, new)))


@needs_public_data
def test_public_library_samples_are_read_with_their_known_values():
    paths = sorted((PUBLIC / "library").iterdir())
    instances = {path.stem.rpartition("_")[2][:7]: harness.read(path) for path in paths}
    assert instances["G53"].id == harness.read(PUBLIC / "trigeiro/G53.DAT").id
    assert instances["data.ta"].carry_over
    assert harness.solve(instances["ph1in35"], name="mip", exact=False).cost == 850
